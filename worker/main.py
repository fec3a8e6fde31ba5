"""The worker pool's process: load the kernels once, and fork the workers that take jobs."""

from core.runtime.lifeline import begin, report_ready


def main() -> None:
    begin()  # before the imports, which it speeds up
    from core.runtime import logs
    from core.runtime.settings import Settings
    from core.store.store import Store
    from worker import kernels, readers
    from worker.loop import keep_working
    from worker.pool import Pool

    settings = Settings()
    logs.configure(settings, "worker")
    kernels.load(settings)
    store = Store(settings)
    readers.load_unless_jobs_wait(store)
    report_ready()
    compiler = kernels.compile_rare_meanwhile()
    Pool(lambda: keep_working(store, settings), settings.workers).run(compiler)


if __name__ == "__main__":
    main()
