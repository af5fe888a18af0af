import pytest

from loopwatch.plugin.store.alerts import find_alert
from loopwatch.plugin.web.guard import INGRESS_ADDRESS

ACKNOWLEDGE = "/api/v1/alerts/1/acknowledge"
INGRESS = {"host": "0.0.0.0", "ingress": True}
INGRESS_PATH = "/api/hassio_ingress/AbC-12_x"


@pytest.mark.parametrize(
    ("web", "host", "status"),
    [
        ({}, "localhost:8470", 200),
        ({}, "[::1]:8470", 200),
        ({}, "other.example", 400),
        ({}, "127.0.0.1.other.example", 400),
        ({}, "192.0.2.7", 400),
        ({}, "[", 400),
        ({}, "", 400),
        ({"allowed_hosts": ["Mill.example"]}, "mill.example:8470", 200),
        ({"public_url": "https://mill.example/lw"}, "mill.example", 200),
        ({"host": "0.0.0.0", "token": "t"}, "192.0.2.7:8470", 200),
        ({"host": "0.0.0.0", "token": "t"}, "other.example", 400),
    ],
)
def test_host_header(make_site, client_of, web, host, status):
    response = client_of(make_site(web=web)).get("/healthz", headers={"Host": host})
    assert response.status_code == status
    assert status == 200 or "web.allowed_hosts" in response.text


def test_a_secret_guards_all_but_the_health_check(make_site, client_of):
    site = make_site(web={"host": "0.0.0.0", "password": "lösen:ord", "token": "t0ken"}).fill()
    client = client_of(site)
    for path in ("/", "/loops/FIC101", "/api/v1/loops", "/metrics", "/openapi.json", "/reports/1", "/healthz/x"):
        response = client.get(path)
        assert response.status_code == 401
        assert response.headers["WWW-Authenticate"].startswith("Basic")
    for wrong in ("Bearer", "Bearer t0ke", "Basic ???", "Basic dDBrZW4=", "t0ken", b"Basic \xff", b"Bearer \xff"):
        assert client.post(ACKNOWLEDGE, headers={"Authorization": wrong}).status_code == 401
    assert client.get("/healthz").json() == {"status": "ok"}
    assert client.get("/", auth=("anyone", "lösen:ord")).status_code == 200
    assert client.get("/metrics", headers={"Authorization": "Bearer t0ken"}).status_code == 200


@pytest.mark.parametrize(
    ("headers", "made"),
    [
        ({}, True),
        ({"Sec-Fetch-Site": "same-origin"}, True),
        ({"Origin": "http://127.0.0.1:8470"}, True),
        ({"Origin": "http://mill.example", "X-Forwarded-Host": "mill.example"}, True),
        ({"Sec-Fetch-Site": "cross-site"}, False),
        ({"Sec-Fetch-Site": "same-site"}, False),
        ({"Origin": "http://127.0.0.1:3000"}, False),
        ({"Origin": "null"}, False),
    ],
)
def test_another_site_cannot_make_a_change(site, client, headers, made):
    assert client.post(ACKNOWLEDGE, headers=headers).status_code == (200 if made else 403)
    with site.store.reading() as db:
        assert (find_alert(db, 1).acknowledged_at is not None) == made


@pytest.mark.parametrize("path", ["/upload", "/api/v1/analyze"])
@pytest.mark.parametrize("length_stated", [True, False])
def test_uploads_are_limited(make_site, client_of, path, length_stated):
    client = client_of(make_site(web={"max_upload_mb": 0.01}))
    body = (
        b'--x\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\n' + b"1\n" * 6000 + b"\r\n--x--"
    )
    headers = {"Content-Type": "multipart/form-data; boundary=x"}
    response = client.post(path, content=body if length_stated else iter([body]), headers=headers)
    assert response.status_code == 413
    assert "web.max_upload_mb" in response.text


def test_other_requests_are_held_to_the_size_of_a_form(client):
    assert client.post(ACKNOWLEDGE, json={"by": "x" * 70_000}).status_code == 413


@pytest.mark.parametrize("path", ["/", "/nowhere", "/api/v1/loops"])
def test_every_answer_has_the_strict_policy(client, path):
    headers = client.get(path).headers
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize("sent", ["", "/lw"], ids=["the proxy strips it", "the proxy keeps it"])
def test_path_prefix(make_site, client_of, sent):
    client = client_of(make_site(web={"public_url": "https://mill.example/lw/"}).fill())
    assert 'href="/lw/loops/FIC101"' in client.get(sent or "/").text
    assert client.post(f"{sent}/alerts/1/acknowledge").headers["Location"] == "/lw/alerts"
    assert client.get(f"{sent}/openapi.json").json()["servers"] == [{"url": "/lw"}]


def test_ingress_takes_the_base_path_from_its_header(make_site, client_of):
    client = client_of(make_site(web=INGRESS).fill(), peer=INGRESS_ADDRESS)
    client.headers.update({"X-Ingress-Path": INGRESS_PATH, "Host": "home.example:8123"})
    assert f'href="{INGRESS_PATH}/loops/FIC101"' in client.get("/").text
    response = client.post("/alerts/1/acknowledge", headers={"Origin": "http://home.example:8123"})
    assert response.headers["Location"] == f"{INGRESS_PATH}/alerts"
    assert client.post("/alerts/2/acknowledge", headers={"Origin": "http://other.example"}).status_code == 403
    for odd in ("//other.example", '/a"b', "/a/../b", "relative"):
        assert client.get("/", headers={"X-Ingress-Path": odd}).status_code == 400


@pytest.mark.parametrize("peer", ["127.0.0.1", "172.30.32.20"])
def test_ingress_answers_no_other_peer(make_site, client_of, peer):
    client = client_of(make_site(web=INGRESS), peer=peer)
    headers = {"X-Ingress-Path": INGRESS_PATH, "X-Forwarded-For": INGRESS_ADDRESS}
    assert {client.get(path, headers=headers).status_code for path in ("/", "/healthz", "/api/v1/loops")} == {403}


def test_the_ingress_header_means_nothing_without_the_setting(client):
    assert INGRESS_PATH not in client.get("/", headers={"X-Ingress-Path": INGRESS_PATH}).text
