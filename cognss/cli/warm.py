"""`cognss warm`."""


def warm() -> None:
    """Compile ahead of time, for an image or a service.

    Run it once after installing, as the owner of the installation. Later commands then start at once, also under an
    account that can write nowhere. NUMBA_CACHE_DIR names another folder for the compiled code.
    """
    from cognss.commands.warm import run_warm

    run_warm()
