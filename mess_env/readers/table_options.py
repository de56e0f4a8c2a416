"""Which files hold tables, and what a user can say about how to read one."""

from datetime import date
from typing import Any, Literal

from pydantic import Field, StrictInt, ValidationError, field_validator
from pydantic_core import PydanticCustomError

from mess_env.case.schema import Name, Part, Positive

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)


class TableOptions(Part):
    """Keys that may stand beside the `file` of a table."""

    encoding: Name | None = Field(default=None, description="Any file: its code page, if it is not Unicode")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="Tables: the decimal mark, if it is ambiguous"
    )
    sheet: Name | None = Field(default=None, description="Workbooks: the sheet to read, if several would fit")
    header_row: int | None = Field(
        default=None, ge=0, description="Tables: the row of the headings, or 0 if there are none"
    )
    first_row: int | None = Field(default=None, ge=1, description="Tables: the first row of data")
    last_row: int | None = Field(default=None, ge=1, description="Tables: the last row of data")
    columns: dict[Name, StrictInt | Name | None] | tuple[Name, ...] = Field(
        default=(),
        description="Tables: each field's heading or column number. Profiles: also a list of headings",
    )
    base_mva: Positive | None = Field(
        default=None, description="Feeder tables: the base power of values per unit"
    )
    column: Name | None = Field(default=None, description="One profile: its column; else the profile's name")
    where: Name | None = Field(
        default=None, description="Profiles: read only the rows with this value, such as `zone = north`"
    )
    start: Name | None = Field(
        default=None, description="Profiles: the time at which the episode starts; else the first"
    )
    duration_h: Positive | None = Field(
        default=None, description="Profiles: how much to read from `start`; else all the rest"
    )
    scale: Literal["peak", "window_peak", "none"] | None = Field(
        default=None, description="Profiles: what to divide each column by; `peak` if it has a unit of power"
    )
    time_column: Name | None = Field(
        default=None, description="Profiles: the column of times, if it is not found or there are several"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Profiles: the order of day, month and year, if it is ambiguous"
    )
    time_marks: Literal["start", "end"] | None = Field(
        default=None, description="Profiles: which end of its step a row's time gives"
    )

    @field_validator("columns", mode="wrap")
    @classmethod
    def _mapping_or_list(cls, value: Any, validate: Any) -> Any:
        try:
            return validate([value] if isinstance(value, str | int) else value)
        except ValidationError:  # which has a complaint for each of the forms
            raise PydanticCustomError("columns", "write {FIELD: HEADING, ...}, as in {load_kw: PD}") from None

    @field_validator("start", mode="before")
    @classmethod
    def _dates_are_text(cls, value: Any) -> Any:
        return value.isoformat() if isinstance(value, date) else value
