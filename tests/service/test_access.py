import http.client
import shutil
import ssl
import subprocess

import httpx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from websockets.exceptions import ConnectionClosed, InvalidStatus

from bci_online import BciError
from bci_online.service import sessions
from bci_online.service.config import Config
from bci_online.service.routes import events
from tests.support import PATIENCE_S, link, listen


def refused(service, query="", **options):
    with pytest.raises(InvalidStatus) as error, service.events(query, **options):
        pass
    return error.value.response.status_code


def test_any_address_but_loopback_needs_a_token():
    with pytest.raises(BciError, match="needs a token"):
        Config(host="0.0.0.0")
    assert Config(host="0.0.0.0", token="secret").token not in repr(Config(token="secret"))


def test_the_token_guards_rest_and_websocket_and_stays_out_of_logs(start_service, capfd):
    service = start_service(token="open-sesame")
    service.start_session("absent")
    for path, status in (
        ("/healthz", 200),
        ("/", 200),
        ("/api/v1/models", 401),
        ("/metrics", 401),
        ("/openapi.json", 401),
    ):
        assert (
            httpx.get(service.url + path, headers={"Authorization": "Bearer wrong"}, trust_env=False).status_code
            == status
        )
    assert refused(service) == refused(service, "?token=wrong") == 401
    for options in ({"query": "?token=open-sesame"}, {"additional_headers": {"Authorization": "Bearer open-sesame"}}):
        with service.events(**options) as listener:
            listener.until("hello")
    assert "open-sesame" not in "".join(capfd.readouterr())


def test_other_sites_can_neither_read_nor_control(start_service):
    service = start_service(allow_origins=("http://localhost:5173",))
    for headers in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example"},
    ):
        assert service.http.post("/sessions", json={}, headers=headers).status_code == 403
        assert service.http.get("/models", headers=headers).status_code == 403
    assert refused(service, origin="http://other.example") == 403
    allowed = service.http.get("/models", headers={"Origin": "http://localhost:5173"})
    assert allowed.headers["access-control-allow-origin"] == "http://localhost:5173"


def test_a_microcontrollers_origin_is_refused_until_it_is_admitted(start_service):
    assert refused(start_service(), origin="file://") == 403
    (service := start_service(allow_origins=("file://",))).start_session("eeg")
    with service.events(origin="file://") as listener:
        assert listener.until("hello")


def test_names_stay_inside_their_folders(service, model_path, tmp_path):
    shutil.copy(model_path, tmp_path / "outside.bci")
    service.config.models.mkdir()
    link(service.config.models / "link.bci", tmp_path / "outside.bci")
    for name in ("../outside.bci", str(tmp_path / "outside.bci"), "..\\outside", "link"):
        assert service.http.post("/sessions", json={"model": name}).status_code == 404
    for name in ("../escape", str(tmp_path / "escape"), "NUL"):
        assert service.http.post("/sessions", json={"record": name}).status_code == 400
    assert service.http.put("/recordings/..%2Fescape.xdf", content=b"x").status_code in (400, 404)
    assert not list(tmp_path.glob("escape*"))


def test_limits_are_refused_clearly(service, monkeypatch):
    assert service.http.post("/sessions", content=b" " * 100_000).status_code == 413
    assert (
        service.http.post(
            "/sessions", content=iter([b" " * 50_000] * 2), headers={"Content-Type": "application/json"}
        ).status_code
        == 413
    )
    connection = http.client.HTTPConnection(service.url.removeprefix("http://"))
    connection.request("PUT", "/api/v1/recordings/big.edf", headers={"Content-Length": str(10**10)})
    assert connection.getresponse().status == 413
    connection.close()
    monkeypatch.setattr(sessions, "MOST_SESSIONS", 1)
    monkeypatch.setattr(events, "MOST_CLIENTS", 1)
    service.start_session("absent")
    assert "limit" in service.http.post("/sessions", json={"name": "second"}).json()["detail"]
    with service.events() as first:
        first.until("hello")
        with service.events() as second, pytest.raises(ConnectionClosed, match="limit"):
            second.socket.recv()


def test_tls(start_service, tmp_path):
    openssl = shutil.which("openssl") or pytest.skip("openssl is not on PATH")
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([openssl, *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    service, trust = (
        start_service(tls_certificate=certificate, tls_key=key),
        ssl.create_default_context(cafile=certificate),
    )
    assert (
        httpx.post(
            f"{service.url}/api/v1/sessions", json={"stream": "absent"}, verify=trust, trust_env=False
        ).status_code
        == 201
    )
    with listen(service.url, ssl=trust) as listener:
        listener.until("hello")


@pytest.mark.long
def test_schemathesis_finds_no_server_error(service):
    import schemathesis  # here, or every worker would spend a second on it
    from schemathesis.checks import not_a_server_error
    from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

    service.start_session("absent")
    schema = schemathesis.openapi.from_url(f"{service.url}/openapi.json")
    operations = [result.ok() for result in schema.get_all_operations()]
    assert len(operations) > 20
    for operation in sorted(operations, key=lambda own: own.method.upper() == "DELETE"):

        @settings(max_examples=12)
        @given(
            st.one_of([operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]),
            st.booleans(),
        )
        def check(case, existing):
            if existing and case.path.startswith("/api/v1/sessions/"):
                case.path_parameters["name"] = "default"
            checks = [not_a_server_error, status_code_conformance, response_schema_conformance]
            case.call_and_validate(checks=checks, timeout=PATIENCE_S)

        check()
