import pytest

from loopwatch.plugin.errors import LoopwatchError
from loopwatch.plugin.settings import load_settings, parse_settings

SERVER = {"kind": "opcua", "url": "opc.tcp://127.0.0.1:4840"}


def test_security_is_on_by_default_and_files_start_from_the_settings_folder(tmp_path):
    path = tmp_path / "loopwatch.yaml"
    path.write_text(f"""
        historian:
          kind: opcua
          url: opc.tcp://127.0.0.1:4840
          server_certificate_file: pki/server.der
          server_fingerprint: {":".join(["AB"] * 32)}
    """)
    historian = load_settings(path).historian
    assert (historian.security, historian.server_fingerprint) == ("sign_and_encrypt", "ab" * 32)
    assert historian.server_certificate_file == tmp_path / "pki" / "server.der"


@pytest.mark.parametrize(
    ("historian", "more", "words"),
    [
        ({"url": "http://127.0.0.1:4840"}, {}, "historian.url: write an address"),
        ({"url": "opc.tcp://127.0.0.1"}, {}, "with its port"),
        ({"url": "opc.tcp://me:hunter2@127.0.0.1:4840"}, {}, "keep credentials out"),
        ({"server_fingerprint": "ab" * 20}, {}, "SHA-256"),
        ({"server_fingerprint": "ab" * 32, "security": "none"}, {}, "checks no certificate"),
        ({"certificate_file": "mine.der"}, {}, "give both"),
        ({"password": "hunter2"}, {}, "needs a username"),
        ({"keep": "2d"}, {}, "only with `record: true`"),
        ({"record": True, "keep": "1h"}, {}, "historian.keep"),
        ({"record": True}, {"workers": {"scheduler": "tcp://127.0.0.1:8786"}}, "workers.scheduler"),
        ({}, {"grafana": {"url": "http://127.0.0.1:3000", "token": "hunter2\nX: y"}}, "grafana.token"),
    ],
)
def test_mistakes_are_named(historian, more, words):
    with pytest.raises(LoopwatchError, match=words) as caught:
        parse_settings({"historian": SERVER | historian} | more)
    assert "hunter2" not in str(caught.value)
