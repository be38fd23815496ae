from tests.runtime.conftest import in_a_folder_of_its_own, run_toy, start, undisturbed  # noqa: F401
