import pytest

from pecal import FileFormatError
from pecal.files import read
from tests.support.damage import damaged


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Writes text or bytes to a file whose name says nothing of its format."""
    folder = tmp_path_factory.mktemp("files")

    def saved(content, name="run"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved


@pytest.fixture(scope="session")
def load(save):
    return lambda content, **options: read(save(content), **options)


@pytest.fixture(scope="session")
def refusal(load):
    """The message that a file is refused with."""

    def message(content, **options):
        with pytest.raises(FileFormatError) as caught:
            load(content, **options)
        assert str(caught.value).startswith("run: ")
        return str(caught.value)

    return message


@pytest.fixture(scope="session")
def survives(load):
    """Any other exception fails the test, and so does a warning."""

    def check(data, edits, **options):
        try:
            said = load(damaged(data, edits), **options).description
        except FileFormatError as error:
            said = str(error)
        assert said.startswith("run: ")
        assert said.isprintable()
        assert len(said) < 2000

    return check
