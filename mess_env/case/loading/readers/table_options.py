"""Which files hold tables, and what a user can say about how to read one."""

from typing import Literal

from pydantic import Field

from mess_env.case.schema import Name, Part

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


class TableOptions(Part):
    """Keys that may stand beside the `file` of a table."""

    encoding: Name | None = Field(default=None, description="Any file: its code page, if it is not Unicode")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="CSV: the decimal mark, if it is ambiguous"
    )
    column: Name | None = Field(
        default=None, description="One profile from CSV: its column; else the profile's name"
    )
