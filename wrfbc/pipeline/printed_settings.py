"""The settings that the regional model needs for a written set, which a job prints when it ends."""

from pathlib import Path

from wrfbc.pipeline.plan import Plan
from wrfbc.pipeline.settings import WarmingSettings
from wrfbc.targets.set_facts import SetFacts


def settings_to_use(plan: Plan, gas_file: Path | None = None) -> str:
    """Return the target's settings for the plan's files. Indented lines are valid namelist text."""
    settings, timetable = plan.settings, plan.timetable
    facts = SetFacts(
        source=plan.source,
        calendar=timetable.calendar,
        times=timetable.times,
        source_times=timetable.source_times,
        interval=_interval(plan),
        prefixes=[output.names.prefix for output in plan.outputs],
        has_minutes=plan.outputs[0].names.minutes,
        is_warmed=type(settings) is WarmingSettings,
        gas_file=gas_file,
        extra_fields=plan.target.extra_fields(plan.source),
    )
    lines = plan.target.printed_settings(facts)
    if settings.by_year:
        lines.append("Put the year in place of YYYY; for a longer run, link the years' files into one folder.")
    if settings.separator != ":":
        lines.append("The readers need colons: link each file to a name with : before the date and before any minutes.")
    return "\n".join(lines)


def _interval(plan: Plan) -> int:
    """Return the seconds between the files."""
    if plan.settings.interval:
        return round(plan.settings.interval * 60) * 60
    times = plan.timetable.times
    return int(times[1] - times[0]) if times.size > 1 else plan.source.clock.step
