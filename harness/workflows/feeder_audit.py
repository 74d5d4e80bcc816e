"""The audit of one feeder, from its readings and records to its files."""

from collections.abc import Mapping
from typing import Any

from feederproof.errors import FeederproofError, some
from feederproof.estimators.audit import Audited, audit_records
from feederproof.estimators.contract import Readings
from feederproof.harness.audit.inputs import joined
from feederproof.harness.audit.model import OnRecord
from feederproof.harness.audit.visits import plan_visits
from feederproof.harness.files import limits
from feederproof.harness.files.records_file import RecordsTable
from feederproof.harness.report.audit_files import audit_document, audit_files


def audit_feeder(
    readings: Readings, table: RecordsTable | None, model: OnRecord | None, named: Mapping[str, Any], with_files: bool
) -> tuple[dict[str, Any], dict[str, str], Audited]:
    inputs = joined(readings, table, model)
    remedy = "Give the records a `feeder` column, and each feeder is audited on its own."
    limits.require_at_most(len(readings.channels), limits.METERS_PER_FEEDER, "meters on one feeder", remedy)
    try:
        audited = audit_records(inputs.readings)
    except FeederproofError as error:
        raise FeederproofError(f"{some(named['meters'], 3)}: {error}") from None
    visits = plan_visits(audited, inputs)
    document = audit_document(audited, inputs, visits, named)
    return document, audit_files(document, audited, inputs, visits) if with_files else {}, audited
