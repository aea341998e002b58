from tasks.runtime.server import Api, OwnServer
from tests.browser import chromium
from tests.commands import free_port

CREDENTIAL = "operator:long-enough"


def test_a_deep_link_leads_through_the_login_to_its_page(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_UI_URL", raising=False)
    with chromium() as browser:
        server = OwnServer(tmp_path, "127.0.0.1", free_port(), CREDENTIAL)
        try:
            api, page = server.api(), browser.new_page()
            page.route(lambda url: not url.startswith(api.root_url), lambda route: route.abort())
            page.goto(f"{api.find_ui_url()}/runs")
            page.locator("input[type=password]").fill(CREDENTIAL)
            # The UI reads by posts, which must pass the guard against other origins.
            with page.expect_response(lambda answer: answer.request.method == "POST" and answer.ok):
                page.keyboard.press("Enter")
            page.get_by_text("Logout").wait_for()
            assert "/runs" in page.url
        finally:
            server.stop()


def test_links_without_an_answer_and_with_a_given_address(monkeypatch):
    monkeypatch.delenv("PREFECT_UI_URL", raising=False)
    port = free_port()
    api = Api(f"http://{CREDENTIAL}@127.0.0.1:{port}/api")
    assert api.find_ui_url() == f"http://127.0.0.1:{port}"
    monkeypatch.setenv("PREFECT_UI_URL", "http://127.0.0.1:8000/prefect")
    assert api.find_ui_url() == "http://127.0.0.1:8000/prefect"
