"""Who runs the cases of a study: this process, a pool of processes, or the ranks of an MPI job."""

import importlib
import importlib.util
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from fe_ll.base.errors import ComputationError, InputError, Stopped, check_count, warn
from fe_ll.base.parallel import alone, world
from fe_ll.landscape import eigen
from fe_ll.problem.lending import Lender, lending
from fe_ll.studies.cases import Outcome, Trial, Work, store

T = TypeVar("T")
Task = Callable[[Work, Trial], Outcome | None]  # `checked` or `attempted`
Results = Iterator[tuple[Trial, Outcome | None]]
MAX_JOBS = 1024
_NOT_IMPORTABLE = (
    "With jobs, other processes must be able to import the function. Define it with def at the top level of a file, "
    'and start the study under `if __name__ == "__main__":`.'
)


class Workers(Protocol):
    """Does a task for each case."""

    def each(self, task: Task, trials: Sequence[Trial]) -> Results:
        """The results, in the order in which they come."""


class Here:
    """Runs one case after another in this process. Each takes over what it can of the last one's set-up."""

    def __init__(self, work: Work) -> None:
        self._work = work
        self._lender = Lender()
        self._stop: BaseException | None = None

    def do(self, task: Task, trial: Trial) -> Outcome | None:
        if self._stop:  # a case may already have been on its way when the signal came
            raise self._stop
        try:
            with lending(self._lender):
                return task(self._work, trial)
        except (Stopped, KeyboardInterrupt) as stop:
            self._stop = stop
            raise

    def each(self, task: Task, trials: Sequence[Trial]) -> Results:
        for trial in trials:
            yield trial, self.do(task, trial)


def with_workers(work: Work, jobs: int, lead: Callable[[Workers], T], shares_out_ranks: bool) -> T:
    """Call `lead` with the workers, and return its result on every rank.

    If it `shares_out_ranks`, each rank takes cases of its own, and only the root calls `lead`. Otherwise all ranks
    call it, and run each case together.
    """
    jobs = check_count("jobs", jobs, MAX_JOBS)
    if world().size > 1:
        if jobs > 1:
            warn("Under mpiexec the ranks do the work, so jobs has no effect.")
        return _lead_ranks(work, lead) if shares_out_ranks else lead(Here(work))
    with _stopping_on_signals():
        if jobs == 1:
            return lead(Here(work))
        pool = _Pool(work, jobs)
        try:
            return lead(pool)
        finally:
            pool.close()


@contextmanager
def _handling(numbers: Sequence[int], handler: Any) -> Iterator[None]:
    """Within this, these signals have another handler. Only the main thread may set one."""
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, each in earlier.items():
            signal.signal(number, each)


@contextmanager
def _stopping_on_signals() -> Iterator[None]:
    """Between two runs, a signal stops the study at once. Within a run, that run first writes its checkpoint."""

    def stop(number: int, frame: Any) -> None:
        raise Stopped(f"stopped by {signal.Signals(number).name}.", number)

    with _handling((signal.SIGTERM, signal.SIGUSR1), stop):
        yield


# An executor calls plain functions, so a worker's own state has to be global.
_here: Here | None = None


def _start_process(work: Work) -> None:
    """Get a process of the pool ready."""
    global _here
    _here = Here(work)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent too, which passes it on
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    """After a `kill -9` of the study, its workers must not go on holding the folders of their cases."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _do_in_process(task: Task, trial: Trial) -> Outcome | None:
    assert _here is not None
    try:
        return _here.do(task, trial)
    except (Stopped, KeyboardInterrupt):  # its checkpoint is written, and the pool is being ended
        os._exit(1)


class _Pool:
    """Processes that run cases side by side. They are spawned, as MPI does not survive a fork."""

    def __init__(self, work: Work, jobs: int) -> None:
        try:
            pickle.dumps(work)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"{_NOT_IMPORTABLE} ({error})") from None
        self._work = work
        self._jobs = jobs
        self._executor: ProcessPoolExecutor | None = None
        self._others = set(multiprocessing.active_children())  # the user's own

    def _started(self) -> ProcessPoolExecutor:
        if self._executor is None:
            context = multiprocessing.get_context("spawn")
            self._executor = ProcessPoolExecutor(self._jobs, context, _start_process, (self._work,))
            try:
                for future in [self._executor.submit(os.getpid) for _ in range(self._jobs)]:
                    future.result()
            except BrokenProcessPool:
                raise InputError(f"The processes for jobs could not start. {_NOT_IMPORTABLE}") from None
        return self._executor

    def each(self, task: Task, trials: Sequence[Trial]) -> Results:
        """A process that dies takes the whole pool with it. The cases that were running are then tried one by one."""
        while trials:
            lost: list[Trial] = []
            yield from self._until_broken(task, trials, lost)
            for trial in lost[: self._jobs]:
                lost_again: list[Trial] = []
                yield from self._until_broken(task, [trial], lost_again)
                if lost_again:
                    outcome = Outcome("failed", {}, "Its process died, as it does when the memory runs out.")
                    store(trial, outcome)
                    yield trial, outcome
            trials = lost[self._jobs :]

    def _until_broken(self, task: Task, trials: Sequence[Trial], lost: list[Trial]) -> Results:
        """The results that come. The cases that have none when the pool breaks are added to `lost`, in their order."""
        executor = self._started()
        waiting = dict(enumerate(trials))
        try:
            futures = {executor.submit(_do_in_process, task, trial): number for number, trial in waiting.items()}
            for future in as_completed(futures):
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield waiting.pop(futures[future]), future.result()
        except BrokenProcessPool:
            pass
        if waiting:
            lost += waiting.values()
            self.close()

    def close(self) -> None:
        """End the processes. One that is in a run writes its checkpoint first."""
        if self._executor is not None:
            for process in set(multiprocessing.active_children()) - self._others:
                process.terminate()
            self._executor.shutdown()
            self._executor = None


def _do_on_rank(task: Task, trial: Trial) -> Outcome | None:
    assert _here is not None
    with alone(), _stopping_on_signals():
        return _here.do(task, trial)


class _OtherRanks:
    """The ranks of an MPI job, as the root sees them. They take cases from the front, and the root from the back."""

    def __init__(self, executor: Executor, root_works: bool) -> None:
        self._executor = executor
        self._root_works = root_works

    def each(self, task: Task, trials: Sequence[Trial]) -> Results:
        futures: dict[Future[Any], Trial] = {self._executor.submit(_do_on_rank, task, one): one for one in trials}
        try:
            while self._root_works and futures and next(reversed(futures)).cancel():
                trial = futures.popitem()[1]
                yield trial, _do_on_rank(task, trial)
                for future in [future for future in futures if future.done()]:
                    yield futures.pop(future), future.result()
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            for future in futures:
                future.cancel()


def _start_libraries() -> None:
    """PETSc and SLEPc start and end on all ranks together, so that cannot wait for a case that needs them."""
    if importlib.util.find_spec("firedrake"):
        importlib.import_module("fe_ll.fem.runtime")
    if importlib.util.find_spec("slepc4py"):
        eigen.start_slepc()


def _lead_ranks(work: Work, lead: Callable[[Workers], T]) -> T:
    """Call `lead` on the root while the other ranks serve it. All of them get its result, or its failure."""
    from mpi4py import MPI
    from mpi4py.futures import MPICommExecutor

    global _here
    _here = Here(work)
    ranks = world()
    _start_libraries()
    # The executor talks to the other ranks from a thread, so the root can compute only if MPI allows two threads.
    root_works = MPI.Query_thread() == MPI.THREAD_MULTIPLE
    result: Any = None
    failure: BaseException | None = None
    team: Any = MPICommExecutor(ranks.comm)
    # A rank that has no case must not die of the signal that tells the others to write their checkpoints.
    with _handling([signal.SIGUSR1], signal.SIG_IGN), team as executor:
        if executor is not None:
            try:
                with alone(), _stopping_on_signals():
                    result = lead(_OtherRanks(executor, root_works))
            except (InputError, ComputationError, Stopped, KeyboardInterrupt) as error:
                failure = error
                executor.shutdown(cancel_futures=True)
    _here = None
    result, failure = ranks.on_root(lambda: (result, failure))
    if failure is not None:
        raise failure
    return result
