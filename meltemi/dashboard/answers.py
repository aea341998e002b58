"""The shapes of the API's answers."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from data_contracts.tables import Status


class Answer(BaseModel):
    synthetic: bool = Field(description="Whether the data are made up.")


class Refusal(Answer):
    error: str


class Asset(BaseModel):
    name: str
    kind: str
    capacity_mw: float | None
    parts: list[str]
    latest_issue: datetime | None
    status: Status | None = Field(description="The worst in the latest issue.")
    overdue: bool


class Assets(Answer):
    assets: list[Asset]


class AssetAnswer(Answer):
    asset: str


class Issues(AssetAnswer):
    issue_times: list[datetime]


class ForecastRow(BaseModel):
    """A row of the forecast table. Each quantile is a further number: `q2_5` in MW, and a farm's `wind_q2_5` in m/s."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float | None]

    valid_start: datetime
    valid_end: datetime
    lead_hours: float
    mean: float | None
    status: Status
    notes: str
    scada_age_hours: float | None
    published_at: datetime | None
    nwp_run: datetime | None
    risk_index: float | None
    settings: str | None
    meltemi_version: str | None
    possible_mw: float | None = Field(description="Expected wind or solar power with no outage and no limit.")
    nwp_wind_ms: float | None = Field(description="The weather models' own wind speed at a farm's hub height.")
    wind_ms: float | None = Field(description="Expected wind speed at a farm. Only the published model has it.")


class ForecastAnswer(AssetAnswer):
    kind: str
    model: str
    issue_time: datetime
    rows: list[ForecastRow]


class Measurement(BaseModel):
    start: datetime
    end: datetime
    power_mw: float | None
    flags: list[str]
    wind_speed_ms: float | None


class MeasurementsAnswer(AssetAnswer):
    rows: list[Measurement]


class CurvePoint(BaseModel):
    speed_ms: float
    power_mw: float


class PowerCurve(AssetAnswer):
    rows: list[CurvePoint]


Row = dict[str, str | int | float | None]


class Scores(AssetAnswer):
    """The tables of `meltemi evaluate`. Columns without a unit in their name are counts or fractions."""

    scores: list[Row]
    by_lead: list[Row]
    reliability: list[Row]
    differences: list[Row]
    wind: list[Row] = Field(description="The published wind and the raw NWP against a farm's anemometer.")
    wind_by_lead: list[Row]
    unscored: str | None = Field(description="Why the tables are empty.")


class Quality(AssetAnswer):
    days: list[Row] = Field(description="By UTC day: all intervals, the usable ones, and those with each flag.")


class Decision(AssetAnswer):
    issue_time: datetime = Field(description="Of the forecast that it rests on.")
    rows: list[Row] = Field(description="With the columns that the command prints.")
