"""A session of local Spark, or of a Spark Connect server.

Spark's messages can quote a patient's values, the server's address and its token. So its own output
is discarded, and of an error only the name of its condition is passed on.
"""

import atexit
import logging
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sccs_core.errors import SccsError
from sccs_core.sources.credentials import address_in

Spark = Any
"""A `SparkSession` of either kind."""
Rows = Any
"""One of its `DataFrame`s."""

ROWS_IN_BATCH = 50_000
RETRIES = 6
"""Of a call to a server that does not answer. They take half a minute, and Spark's own take ten."""
_MODULES = ("pyspark", "grpc", "grpc_status", "zstandard")
_OLDEST_JAVA = 17
_LOOPBACK = "127.0.0.1"
_LOGGERS = ("SQLQueryContextLogger", "DataFrameQueryContextLogger", "pyspark.sql.connect.logging")
# A site's own settings must not change a value, or pass over a file that cannot be read.
_SESSION_SETTINGS = {
    "spark.sql.ansi.enabled": "true",
    "spark.sql.caseSensitive": "false",
    "spark.sql.csv.parser.columnPruning.enabled": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": str(ROWS_IN_BATCH),
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
    "spark.sql.parser.escapedStringLiterals": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.sources.partitionColumnTypeInference.enabled": "false",
    # Otherwise `${env:NAME}` is replaced even within a quoted name.
    "spark.sql.variable.substitute": "false",
}
_LOCAL_SETTINGS = {
    "spark.app.name": "sccs-core",
    "spark.authenticate": "true",
    "spark.driver.bindAddress": _LOOPBACK,
    "spark.driver.host": _LOOPBACK,
    "spark.driver.maxResultSize": "0",
    "spark.eventLog.enabled": "false",
    "spark.sql.catalogImplementation": "in-memory",
    "spark.ui.enabled": "false",
}
_NOTHING_KEPT = "and nothing of the extract was kept"
_MORE_MEMORY = "set SPARK_DRIVER_MEMORY, like 8g"


def quoted(*parts: str | None) -> str:
    """Spark takes no backslash for an escape within a name."""
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts if part)


def condition_of(error: BaseException) -> str:
    """Spark's name for what went wrong, like `FAILED_READ_FILE`, or else the error's type."""
    named = None
    with suppress(Exception):
        named = error.getCondition()  # type: ignore[attr-defined]
    with suppress(Exception):
        # Local Spark wraps the error of a task, and names it in the text alone.
        named = named or re.findall(r"Exception: \[([A-Z_.]+)\]", str(error))[0]
    return named if named and re.fullmatch(r"[A-Z_.]+", named) else type(error).__name__


@contextmanager
def open_spark(variable: str | None) -> Iterator[Spark]:
    """`variable` holds the address of a Spark Connect server. Without one, Spark runs here."""
    if not all(map(find_spec, _MODULES)):
        raise SccsError("Spark needs PySpark. Install it: pip install 'pyspark[connect]>=4.3'")
    with _silenced(), _server(variable) if variable else _local() as spark:
        yield spark


@contextmanager
def _silenced() -> Iterator[None]:
    from pyspark.logger import PySparkLogger

    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    loggers: list[logging.Logger] = list(map(PySparkLogger.getLogger, _LOGGERS))
    loggers += map(logging.getLogger, ("py4j.clientserver", "py4j.java_gateway"))

    def is_of_another_library(record: logging.LogRecord) -> bool:
        return record.name == "root" and "py4j" not in record.pathname

    for logger in (*loggers, logging.root):
        logger.addFilter(is_of_another_library)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"pyspark\.")
            yield
    finally:
        for logger in (*loggers, logging.root):
            logger.removeFilter(is_of_another_library)


def _configured(spark: Spark) -> Spark:
    for name, value in _SESSION_SETTINGS.items():
        spark.conf.set(name, value)
    return spark


def _failed(error: BaseException, cure: str) -> SccsError:
    condition = condition_of(error)
    if condition.startswith(("FAILED_READ_FILE", "CANNOT_READ_FILE", "PATH_NOT_FOUND")):
        cure = (
            "A file is damaged, has changed meanwhile, or is not at that path on each of Spark's "
            "machines. Check the tables' files, and run again"
        )
    return SccsError(f"Spark stopped a query with {condition}, {_NOTHING_KEPT}. {cure}.")


@contextmanager
def _local() -> Iterator[Spark]:
    from py4j.protocol import Py4JError
    from pyspark import SparkContext
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    try:
        # A process can have one context. It stays, since it takes seconds to start.
        context = SparkContext._active_spark_context or _start()
        yield _configured(SparkSession(context).newSession())
    except (PySparkException, Py4JError, ConnectionError, EOFError) as error:
        process = getattr(SparkContext._gateway, "proc", None)
        if process and process.poll() is not None:
            raise SccsError(
                f"Local Spark has ended, {_NOTHING_KEPT}. It may have lacked memory: "
                f"{_MORE_MEMORY}, and run again. In Python, start a new process first."
            ) from None
        cure = f"Check the free disk space in TMPDIR, or for more memory {_MORE_MEMORY}"
        raise _failed(error, f"{cure}. Then run again") from None


def _start() -> Any:
    from pyspark import SparkConf, SparkContext
    from pyspark.errors import PySparkException
    from pyspark.java_gateway import launch_gateway

    _require_java()
    scratch = tempfile.mkdtemp(prefix="sccs-spark-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    settings = SparkConf(loadDefaults=False).setAll(list(_LOCAL_SETTINGS.items()))
    settings.set("spark.driver.memory", os.environ.get("SPARK_DRIVER_MEMORY", "2g"))
    settings.set("spark.master", f"local[{os.environ.get('SCCS_SPARK_CORES', '*')}]")
    settings.set("spark.local.dir", scratch)
    # Whatever Java writes beside itself, such as the report of a crash, goes with the folder.
    process = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": scratch}
    try:
        return SparkContext(gateway=launch_gateway(settings, process))
    except PySparkException as error:
        raise SccsError(
            f"Local Spark did not start ({condition_of(error)}). Check SPARK_DRIVER_MEMORY and "
            "SCCS_SPARK_CORES, and that SPARK_HOME names no other Spark. The command "
            "spark-submit --version shows its messages."
        ) from None


def _require_java() -> None:
    home = os.environ.get("JAVA_HOME")
    java, version = shutil.which(Path(home, "bin", "java") if home else "java"), None
    if java:
        answer = subprocess.run([java, "-version"], capture_output=True, text=True, check=False)
        version = re.search(r'version "(\d+)', answer.stderr)
    if not version or int(version[1]) < _OLDEST_JAVA:
        raise SccsError(
            f"Local Spark needs Java {_OLDEST_JAVA} or later, and none is "
            f"{'in JAVA_HOME' if home else 'on the PATH'}. Install it, as with apt install "
            "default-jre-headless, or set JAVA_HOME to its folder."
        )


@contextmanager
def _server(variable: str) -> Iterator[Spark]:
    from grpc import RpcError
    from pyspark.errors import PySparkException
    from pyspark.sql.connect.client.retries import DefaultPolicy

    spark, has_answered = _client(variable), False
    spark.client.set_retry_policies([DefaultPolicy(max_retries=RETRIES, max_backoff=15_000)])
    try:
        has_answered = bool(spark.version)
        yield _configured(spark)
    except (PySparkException, RpcError) as error:
        raise _server_error(error, variable, has_answered) from None
    finally:
        # A server that is gone would be waited for again.
        spark.client.set_retry_policies([])
        spark.stop()


def _client(variable: str) -> Spark:
    from pyspark.sql.connect.session import SparkSession

    example = "sc://HOST:15002/;token=TOKEN"
    address = address_in(variable, "the address of the Spark Connect server", example)
    try:
        # The builder would take over the process's own session, and start a server for `local`.
        return SparkSession(connection=address)
    except ValueError:
        raise SccsError(
            f"{variable} does not hold the address of a Spark Connect server. Write it like "
            f"{example}, with any special character of a token percent-encoded."
        ) from None


def _server_error(error: Any, variable: str, has_answered: bool) -> SccsError:
    status, condition = "", condition_of(error)
    with suppress(AttributeError):
        status = (error.code() if hasattr(error, "code") else error.getGrpcStatusCode()).name
    if status in ("UNAUTHENTICATED", "PERMISSION_DENIED"):
        return SccsError(f"The Spark server refused the login. Check the token in {variable}.")
    if not has_answered:
        return SccsError(
            "The Spark server could not be reached. Check that it runs, and the host, the port and "
            f"use_ssl in {variable}. A token needs TLS, unless the host is localhost."
        )
    is_lost = status in ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED")
    if is_lost or condition.startswith(("RETRIES_EXCEEDED", "INVALID_HANDLE", "NO_ACTIVE_SESSION")):
        return SccsError(
            f"The connection to the Spark server was lost, {_NOTHING_KEPT}. Check the network and "
            "the server, and run again."
        )
    return _failed(error, "The server's log says why: ask its administrator, and run again")
