"""PostgreSQL, Redis and an S3 emulator in the test cluster, each of which can be taken down."""

from e2e.kubectl import TOOLS, Namespace
from tests.servers import eventually

PASSWORD = "pw-4711-never-shown"
_POSTGRES = """
if [ ! -d $PGDATA ]; then
  initdb -U test --pwfile <(echo $PGPASSWORD) -A scram-sha-256 -E UTF8 --no-sync
  echo 'host all all all scram-sha-256' >> $PGDATA/pg_hba.conf
fi
exec postgres -F -h '*' -k '' -c client_connection_check_interval=100 -c max_connections=300
"""


class Server:
    namespace = Namespace("servers")

    def __init__(self, name, port, script):
        self.name, self.host = name, f"{name}.servers"
        self._port, self._script = port, script

    def start(self):
        environment = {"PGDATA": "/data/pg", "PGHOST": "localhost", "PGUSER": "test", "PGPASSWORD": PASSWORD}
        container = {
            "name": "server",
            "image": TOOLS,
            "command": ["bash", "-ec", self._script],
            "env": [{"name": name, "value": value} for name, value in environment.items()],
            "readinessProbe": {"tcpSocket": {"port": self._port}, "periodSeconds": 1},
            "volumeMounts": [{"name": "data", "mountPath": "/data"}],
        }
        pod = {
            "containers": [container],
            "volumes": [{"name": "data", "emptyDir": {}}],
            "securityContext": {"runAsUser": 65534, "runAsGroup": 65534, "fsGroup": 65534},
            "enableServiceLinks": False,
            "terminationGracePeriodSeconds": 1,
        }
        metadata = {"name": self.name, "labels": {"server": self.name}}
        self.namespace.create()
        eventually(lambda: self.namespace.get("serviceaccount", "default"))
        self.namespace.apply({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": pod})
        self.up()
        self.namespace.kubectl("wait", f"pod/{self.name}", "--for=condition=Ready", "--timeout=120s")
        return self

    def up(self):
        self._route(self.name)

    def down(self):
        """A Service with no pods, so that the server keeps its data."""
        self._route("nothing")

    def _route(self, to):
        spec = {"selector": {"server": to}, "ports": [{"port": self._port}]}
        self.namespace.apply(
            {"apiVersion": "v1", "kind": "Service", "metadata": {"name": self.name}, "spec": spec}
        )

    def run(self, *argv, stdin=None):
        return self.namespace.kubectl(
            "exec", *(["-i"] if stdin else []), self.name, "--", *argv, stdin=stdin
        ).strip()


class Postgres(Server):
    def __init__(self, name):
        super().__init__(name, 5432, _POSTGRES)

    def sql(self, text, database="postgres"):
        return self.run("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", database, stdin=text)

    def new_database(self, name):
        self.sql(f'drop database if exists "{name}" with (force); create database "{name}"')
        return f"postgresql://test:{PASSWORD}@{self.host}/{name}"

    def down(self):
        super().down()
        eventually(self._cut_connections)

    def _cut_connections(self):
        remote = "client_addr not in ('127.0.0.1', '::1')"
        return (
            self.sql(f"select count(pg_terminate_backend(pid)) from pg_stat_activity where {remote}") == "0"
        )


class Redis(Server):
    def __init__(self, name):
        super().__init__(name, 6379, "exec redis-server --dir /data --save '' --requirepass $PGPASSWORD")
        self.url = f"redis://:{PASSWORD}@{self.host}"

    def call(self, *command):
        return self.run("redis-cli", "--no-auth-warning", "-a", PASSWORD, *command)


class Bucket(Server):
    def __init__(self, name):
        super().__init__(name, 5000, "S3_IGNORE_SUBDOMAIN_BUCKETNAME=true exec moto_server -H 0.0.0.0")
        self.credentials = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": PASSWORD}

    def new_bucket(self, name):
        """The `logs` of a Storage, which needs `credentials` in a Secret named bucket."""
        self._s3(f"s3.create_bucket(Bucket={name!r})")
        return {
            "type": "s3",
            "bucket": name,
            "endpoint": f"http://{self.host}:5000",
            "credentialsSecret": "bucket",
        }

    def keys(self, name):
        return self._s3(f"print(*(each.key for each in s3.Bucket({name!r}).objects.all()))").split()

    def _s3(self, code):
        client = "boto3.resource('s3', 'us-east-1', endpoint_url='http://127.0.0.1:5000', aws_access_key_id='test', aws_secret_access_key='test')"  # noqa: E501
        return self.run("python3", "-c", f"import boto3; s3 = {client}; {code}")
