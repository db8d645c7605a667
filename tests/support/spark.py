"""One local Spark for all tests, which also serves Spark Connect on the loopback interface."""

import shutil
import socket
from contextlib import contextmanager
from importlib.util import find_spec

import pytest

needs_spark = pytest.mark.skipif(
    not (find_spec("pyspark") and shutil.which("java")), reason="PySpark or Java is not installed"
)
TOKEN = "token-4e7b-secret"
# The tables are tiny, so compiling and planning for size would take most of the time.
SETTINGS = {
    "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.shuffle.partitions": "1",
    "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
    "spark.connect.grpc.binding.address": "127.0.0.1",
    "spark.connect.authenticate.token": TOKEN,
}


@contextmanager
def local_spark(folder):
    """Yields a session, and the port of its server. The product starts it, as for a user."""
    from sccs_core.sources.spark.session import open_spark

    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    settings = SETTINGS | {"spark.connect.grpc.binding.port": port}
    lines = (f"{name} {value}\n" for name, value in settings.items())
    (folder / "spark-defaults.conf").write_text("".join(lines))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_CONF_DIR", str(folder))
        patch.setenv("SPARK_DRIVER_MEMORY", "768m")
        patch.setenv("SCCS_SPARK_CORES", "1")
        with open_spark(None) as spark:
            pass
    yield spark, port
    process = spark.sparkContext._gateway.proc
    spark.stop()
    process.stdin.close()
    process.wait()


def stop_serving(spark):
    service = getattr(spark._jvm, "org.apache.spark.sql.connect.service.SparkConnectService$")
    getattr(service, "MODULE$").server().shutdownNow()
