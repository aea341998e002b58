"""The commands, by subject: every `NAME_command` in these modules.

Each imports its heavy modules only when it runs, so that `--help` is quick.
"""
