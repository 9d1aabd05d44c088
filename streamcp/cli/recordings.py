"""What `detect`, `incidents` and `segment` share: files in, and changes, notes and pictures out."""

import argparse
import gc
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from streamcp.change import Event
from streamcp.cli.progress import Progress
from streamcp.cli.reader_flags import add_reader_flags, open_recording
from streamcp.cli.setting_flags import add_setting_flags
from streamcp.cli.threads import Steps, in_order
from streamcp.cores import usable_cores
from streamcp.errors import InputError, UsageError
from streamcp.incident import IncidentEvent
from streamcp.output.printer import Printer, add_format_flag
from streamcp.output.terminal import note

if TYPE_CHECKING:
    from streamcp.formats.reader import Recording
    from streamcp.views.sketch import Sketch


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    flag = parser.add_argument
    flag("files", nargs="+", metavar="FILE", help="a recording, or - for standard input")
    add_format_flag(parser)
    flag("--report", metavar="OUT.html", help="also write a zoomable report that opens offline")
    flag("--plot", metavar="OUT.png", help="also draw a still picture")
    flag("--jobs", type=int, metavar="N", help="how many streams at once (default: one a core)")
    add_setting_flags(parser)
    add_reader_flags(parser)


@dataclass(slots=True)
class Step:
    """What one stretch of work on a file has to show."""

    events: Sequence[Event | IncidentEvent] = ()
    notes: Sequence[str] = ()
    streams: Sequence[str] = ()
    progress: float | None = None
    name: str = ""
    error: InputError | None = None


@dataclass(slots=True)
class Job:
    """One file's work.

    Attributes:
        prefix: Goes before each stream's name, to tell the files apart.
        sketches: The picture of each stream, or None if no picture is wanted.
        records: Those of its incidents, for the picture, if it is run as groups.
    """

    recording: "Recording"
    pool: ThreadPoolExecutor
    prefix: str
    sketches: "list[Sketch] | None"
    held: bool
    heard: deque[str] = field(default_factory=deque)
    records: list[IncidentEvent] | None = None
    failed: bool = False

    def sketch(self, name: str) -> "Sketch | None":
        if self.sketches is None:
            return None
        from streamcp.views.sketch import Sketch

        self.sketches.append(Sketch(name, source=self.recording.name, held=self.held))
        return self.sketches[-1]


def analyse_files(
    args: argparse.Namespace, analyse: Callable[[Job], Steps[Step]], printer: Printer | None = None
) -> int:
    """Show each file's steps in order. A bad file is reported, and the others are still read."""
    _check(args)
    cores = args.jobs or usable_cores()
    printer = printer or Printer(args.format, zone=args.time_zone)
    failures: list[str] = []
    notes: list[str] = []
    with ThreadPoolExecutor(cores) as pool, Progress() as progress:
        jobs = _start_up(args, pool)
        tasks = (_steps(job, analyse) for job in jobs)
        with closing(in_order(tasks, cores)) if len(jobs) > 1 else closing(next(tasks)) as steps:
            for step in steps:
                if step.events or step.notes or step.error:
                    progress.clear()
                printer.make_room(step.streams)
                printer.write(step.events)
                for text in step.notes:
                    note(text)
                notes += step.notes
                if step.error:
                    failures.append(str(step.error))
                    note(f"streamcp: {step.error}")
                progress.show(step.name, step.progress)
    if len(failures) < len(jobs):
        printer.start()
        _draw(args, jobs, notes, failures)
    return 1 if failures else 0


def _start_up(args: argparse.Namespace, pool: ThreadPoolExecutor) -> list[Job]:
    # The libraries make a million lasting objects. Searching those for garbage, while they load
    # and again at exit, is a fifth of a short run.
    gc.disable()
    try:
        jobs = [_job(path, args, pool) for path in dict.fromkeys(args.files)]
        from streamcp.engine.compiling import ensure_compiled

        ensure_compiled(note, groups=False)
        gc.freeze()
    finally:
        gc.enable()
    return jobs


def _job(path: str, args: argparse.Namespace, pool: ThreadPoolExecutor) -> Job:
    heard: deque[str] = deque()
    prefix = f"{path}:" if len(set(args.files)) > 1 else ""
    held = args.every is not None and args.fill in (None, "hold")
    sketches: list[Sketch] | None = [] if args.report or args.plot else None
    return Job(open_recording(path, args, heard.append), pool, prefix, sketches, held, heard)


def _steps(job: Job, analyse: Callable[[Job], Steps[Step]]) -> Steps[Step]:
    """A file's steps, each with the reader's notes so far, and an error as the last one."""

    def completed(step: Step) -> Step:
        heard = [job.heard.popleft() for _ in range(len(job.heard))]
        step.notes = [f"{job.prefix} {text}".lstrip() for text in (*heard, *step.notes)]
        step.name = job.recording.name
        return step

    try:
        with closing(analyse(job)) as steps:
            yield from map(completed, steps)
    except InputError as error:
        job.failed = True
        for sketch in job.sketches or ():
            sketch.notes.append("Its file could not be read to the end.")
        # The changes that were printed stay in the picture, but nothing passes for calm.
        job.sketches = job.sketches and [sketch for sketch in job.sketches if sketch.changes]
        yield completed(Step(error=error))


def _check(args: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail, or do harm, after a long run."""
    if args.jobs is not None and not 1 <= args.jobs <= 1024:
        raise UsageError(f"--jobs must be from 1 to 1,024, not {args.jobs}")
    if args.plot:
        from streamcp.views.plot import check_plot_path

        check_plot_path(args.plot)
    if args.report and Path(args.report).suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report needs a name that ends in .html, not {args.report!r}")
    for name in args.files:
        if name != "-" and not Path(name).exists():
            raise InputError(f"{name}: there is no such file")
    for path in map(Path, filter(None, (args.report, args.plot))):
        if not path.parent.is_dir() or path.is_dir():
            raise UsageError(f"{path} can't be written: give a file in a folder that exists")
        if any(path.resolve() == Path(file).resolve() for file in args.files):
            raise UsageError(f"{path} is one of the files to read, and would be overwritten")


def _draw(args: argparse.Namespace, jobs: list[Job], notes: list[str], failures: list[str]) -> None:
    if not (args.report or args.plot):
        return
    from streamcp.views.run import Run

    read = [job for job in jobs if not job.failed]
    of_all = f" of {len(jobs)}" * bool(failures)
    name = Path(read[0].recording.name).name
    grouped = [job.records for job in jobs if job.records is not None]
    run = Run(
        [sketch for job in jobs for sketch in job.sketches or ()],
        title=name if len(jobs) == 1 else f"{len(read)}{of_all} recordings",
        notes=notes,
        records=[record for records in grouped for record in records] if grouped else None,
        failures=failures,
        zone=args.time_zone,
    )
    if args.report:
        from streamcp.views.report import write_report

        write_report(args.report, run)
        note(f"Wrote {args.report}.")
    if args.plot:
        from streamcp.views.plot import write_plot

        for text in [*write_plot(args.plot, run), f"Wrote {args.plot}."]:
            note(text)


def shared_notes(notes: Mapping[str, Iterable[str]]) -> list[str]:
    """Each stream's notes, with one line for the streams that have the same one."""
    from streamcp.formats.table import listed

    streams = defaultdict(list)
    for stream, texts in notes.items():
        for text in texts:
            streams[text].append(stream)
    lines = [f"{listed(names, most=5)}: {text}" for text, names in streams.items()]
    return lines if len(lines) <= 20 else [*lines[:20], f"{len(lines) - 20:,} more such notes."]


def closing_notes(
    job: Job,
    changes: int,
    streams: int,
    counts: Mapping[str, int],
    noun: str = "change",
    tested: bool = True,
) -> list[str]:
    """What was left out, and the totals. `counts` are of samples, and then of kinds of them."""
    from streamcp.formats.table import listed

    ignored = [f"{name} ({why})" for name, why in job.recording.ignored.items() if why != "empty"]
    totals = ", ".join(
        f"{count:,} {what.removesuffix('s' * (count == 1))}"
        for what, count in counts.items()
        if count
    )
    found = f"{changes or 'No':{',' if changes else ''}} {noun}{'s' * (changes != 1)}"
    found = found if tested else "Nothing was tested"
    summary = f"{found} in {streams:,} stream{'s' * (streams != 1)} ({totals})."
    return [f"Not signals: {listed(ignored, most=8)}.", summary] if ignored else [summary]
