"""A commit's code in a temporary folder, with an interpreter that can import no other capsettle."""

import os
import subprocess
import sysconfig
import tomllib
import venv
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]

# Every process of the interpreter runs this first, so the log covers child processes too.
_IMPORT_LOGGER = """
import os, sys
from importlib.machinery import PathFinder

class ImportLogger:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if name.startswith("capsettle") and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            with open({log!r}, "a") as log:
                log.write(f"{{os.getpid()}} {{spec.origin}}\\n")

sys.meta_path.insert(0, ImportLogger)
"""


class PinError(Exception):
    pass


class Checkout:
    """The libraries are those of the running interpreter; only capsettle itself comes from the commit."""

    def __init__(self, commit, folder):
        self.commit = _git("rev-parse", "--verify", f"{commit}^{{commit}}")
        self.folder = folder
        self.source = folder / "source"
        self._python = folder / "venv" / "bin" / "python"
        self._import_log = folder / "imports.log"
        self._process_ids = set()
        _git("clone", "--quiet", "--shared", "--no-checkout", REPOSITORY, self.source)
        _git("-C", self.source, "checkout", "--quiet", "--detach", self.commit)
        self._install(folder / "venv")

    def _install(self, home):
        venv.create(home, symlinks=True)
        packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
        pyproject = tomllib.loads((self.source / "pyproject.toml").read_text())
        project, wheel = pyproject["project"], pyproject["tool"]["hatch"]["build"]["targets"]["wheel"]

        # Python does not read the .pth files of a folder that is added this way, so today's code stays out.
        paths = [*(str(self.source / each) for each in wheel["sources"]), sysconfig.get_path("purelib")]
        (packages / "release.pth").write_text("\n".join([*paths, "import import_logger"]))
        (packages / "import_logger.py").write_text(_IMPORT_LOGGER.format(log=str(self._import_log)))

        metadata = packages / f"capsettle-{project['version']}.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Name: capsettle\nVersion: {project['version']}\n")
        lines = []
        for group, entries in {"console_scripts": project["scripts"], **project["entry-points"]}.items():
            lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
        (metadata / "entry_points.txt").write_text("\n".join(lines))

    def has_todays_libraries(self):
        return (self.source / "requirements.lock").read_text() == (
            REPOSITORY / "requirements.lock"
        ).read_text()

    def start(self, *arguments, settings=(), **options):
        """Start Python with the commit's code, and with none of this process's own settings."""
        inherited = {
            name: value for name, value in os.environ.items() if not name.startswith(("CAPSETTLE_", "PYTHON"))
        }
        options.setdefault("cwd", self.folder)
        process = subprocess.Popen(
            [self._python, "-P", *arguments], env=inherited | dict(settings), **options
        )
        self._process_ids.add(process.pid)
        return process

    def run(self, *arguments, **options):
        process = self.start(*arguments, stdout=subprocess.PIPE, text=True, **options)
        output, _ = process.communicate()
        if process.returncode:
            raise PinError(f"python {' '.join(map(str, arguments))} exited with {process.returncode}")
        return output

    def require_only_its_code_ran(self):
        imports = [line.split(" ", 1) for line in self._import_log.read_text().splitlines()]
        if foreign := sorted({path for _, path in imports if not Path(path).is_relative_to(self.source)}):
            raise PinError(f"code from outside the commit was run: {', '.join(foreign)}")
        if unseen := self._process_ids - {int(process_id) for process_id, _ in imports}:
            raise PinError(f"processes {sorted(unseen)} imported none of the commit's code")


def _git(*arguments):
    done = subprocess.run(["git", *arguments], cwd=REPOSITORY, capture_output=True, text=True)
    if done.returncode:
        raise PinError(f"git {arguments[0]}: {done.stderr.strip()}")
    return done.stdout.strip()
