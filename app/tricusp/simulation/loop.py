"""The time loop."""

import gc
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

from dolfinx import fem
from petsc4py import PETSc

from tricusp.case import Case
from tricusp.errors import Diverged, Interrupted, Verdict, blame
from tricusp.problem.clock import Clock
from tricusp.results.field import Values
from tricusp.results.folder import Destination
from tricusp.results.statistics import Statistics
from tricusp.results.summary import Result, peak_memory_mb
from tricusp.runtime.notices import collect_warnings, print_warning, warn
from tricusp.runtime.parallel import WORLD, total
from tricusp.runtime.signals import deferred_interrupts
from tricusp.simulation.recorder import FolderRecorder, Recorder
from tricusp.simulation.setup import Setup, set_up

# Called on every rank with each row of the series, and the fields at that time.
type Callback = Callable[[Values, Mapping[str, fem.Function]], None]


class Watcher:
    """Told how a run is going. This one shows warnings and nothing else."""

    def started(self, setup: Setup) -> None:
        pass

    def stepped(self, clock: Clock) -> None:
        pass

    def stopped(self) -> None:
        pass

    def warned(self, text: str) -> None:
        print_warning(text)


def simulate(
    case: Case,
    destination: Destination | None = None,
    watcher: Watcher | None = None,
    callback: Callback | None = None,
) -> Result:
    """Run one problem to its verdict. With no destination, nothing is written."""
    watcher = watcher or Watcher()
    seconds = _Stopwatch()
    with ExitStack() as stack:
        warnings = stack.enter_context(collect_warnings(watcher.warned))
        stack.enter_context(blame(file=case.source))
        with seconds("setup"):
            _free_earlier_runs()
            if destination is not None:
                destination.check()
            setup = set_up(case)
            recorder = Recorder()
            if destination is not None:
                recorder = FolderRecorder(setup, stack.enter_context(destination.open()))
            loop = _Loop(setup, stack.enter_context(closing(recorder)), seconds, callback)
            # What a killed run leaves behind.
            recorder.summarise(loop.result(Interrupted("The run has not finished."), warnings))

        verdict = loop.run(watcher)
        if verdict is None:
            for option in setup.context.petsc.unused():
                warn(f"[petsc.{option}]: no solver used this option. Check its spelling.")
        with seconds("output"):
            result = loop.result(verdict, warnings)
            recorder.summarise(result)
            recorder.draw(result)
        result = loop.result(verdict, warnings)
        recorder.summarise(result)
    return result


class _Loop:
    def __init__(
        self, setup: Setup, recorder: Recorder, seconds: "_Stopwatch", callback: Callback | None
    ) -> None:
        self._setup, self._recorder = setup, recorder
        self._seconds, self._callback = seconds, callback
        self._problem, self._clock = setup.problem, setup.problem.clock
        self._functions = {field.name: field.function for field in setup.problem.fields}
        self._each_step, self._at_end = (
            Statistics(
                [field for field in setup.problem.fields if field.in_series == in_series],
                list(setup.case.settings.probes),
                setup.context.probes,
                setup.exact,
            )
            for in_series in (True, False)
        )
        self._values: dict[str, float | None] = {}

    def run(self, watcher: Watcher) -> Verdict | None:
        try:
            with self._seconds("setup"):
                self._problem.start()
            watcher.started(self._setup)
            if self._clock.is_steady:
                self._step()
            else:
                self._march(watcher)
        except Diverged as verdict:
            return verdict
        except Verdict as verdict:
            self._conclude()
            return verdict
        finally:
            watcher.stopped()
        self._conclude()
        return None

    def _march(self, watcher: Watcher) -> None:
        with deferred_interrupts() as asked_to_stop:
            self._record()
            while not self._clock.finished:
                if total(int(asked_to_stop.is_set())):
                    raise Interrupted("The run was interrupted.")
                self._step()
                watcher.stepped(self._clock)

    def _step(self) -> None:
        with self._seconds("solve"):
            self._problem.advance()
        self._record()

    def _record(self) -> None:
        with self._seconds("solve"):
            self._setup.context.formulas.time.value = self._clock.time
            statistics = self._each_step.measure()
            for name in self._each_step.always_finite:
                if not math.isfinite(statistics[name]):
                    raise Diverged(f"{name} is no longer a finite number.")
            row = {"time": self._clock.time, **self._problem.measure(), **statistics}
        self._values = dict(row)
        with self._seconds("output"):
            self._recorder.add(row, self._clock)
            if self._callback is not None:
                self._callback(row, self._functions)

    def _conclude(self) -> None:
        if self._values:
            with self._seconds("output"):
                self._recorder.last_frame(self._clock)
                self._values |= {**self._at_end.measure(), **self._problem.conclude()}

    def result(self, verdict: Verdict | None, warnings: list[str]) -> Result:
        """A run that failed keeps the values of its last good step."""
        values = self._values | (verdict.values if verdict else {})
        message = str(verdict or "")
        if verdict and self._clock.steps and not self._clock.is_steady:
            message += f" It stopped at t = {self._clock.time:.6g}, step {self._clock.steps}."
        base_units = self._setup.case.settings.base_units
        units = {name: base_units.get(name, "") for name in ("time", "length")}
        units |= {field.name: field.unit for field in self._problem.fields}
        units |= {**self._each_step.units, **self._at_end.units, **self._problem.units}
        warnings, seconds = WORLD.bcast((list(warnings), self._seconds.rounded()))
        return Result(
            status=verdict.status if verdict else "completed",
            message=message,
            values={name: None if v is None or math.isnan(v) else v for name, v in values.items()},
            units={name: unit for name, unit in units.items() if unit},
            warnings=warnings,
            notes=dict(self._problem.notes()),
            run={
                "ranks": WORLD.size,
                "unknowns": self._problem.unknowns,
                "steps": self._clock.steps,
                "peak_memory_mb": peak_memory_mb(),
                "seconds": seconds,
            },
            folder=self._recorder.folder.path if self._recorder.folder else None,
            functions=self._functions,
            _read_series=self._recorder.series_reader(),
        )


class _Stopwatch:
    def __init__(self) -> None:
        self._seconds = dict.fromkeys(("setup", "solve", "output"), 0.0)

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[name] += time.perf_counter() - start

    def rounded(self) -> dict[str, float]:
        return {name: round(seconds, 4) for name, seconds in self._seconds.items()}


def _free_earlier_runs() -> None:
    """PETSc frees a parallel object only when asked to by all ranks at once."""
    gc.collect()
    PETSc.garbage_cleanup(WORLD)
