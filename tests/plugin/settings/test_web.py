import pytest
from pydantic import ValidationError

from loopwatch.plugin.settings.web import WebSettings, loop_path


@pytest.mark.parametrize(
    ("given", "link"),
    [
        ({}, "http://127.0.0.1:8470/loops/a%2Fb%20%C3%85"),
        ({"host": "::1", "port": 80}, "http://[::1]:80/loops/a%2Fb%20%C3%85"),
        ({"public_url": "https://mill.example/lw/", "port": 0}, "https://mill.example/lw/loops/a%2Fb%20%C3%85"),
        ({"port": 0}, None),
        ({"host": "0.0.0.0", "token": "t"}, None),
        ({"ingress": True}, None),
        ({"enabled": False}, None),
    ],
)
def test_link(given, link):
    assert WebSettings(**given).link(loop_path("a/b Å")) == link


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"host": "0.0.0.0"}, "set a `password` or a `token`"),
        ({"host": "mill.example"}, "set a `password` or a `token`"),
        ({"host": "0.0.0.0", "password": " "}, "empty"),
        ({"ingress": True, "token": "t"}, "Home Assistant signs people in"),
        ({"public_url": "https://mill.example/a b"}, "keep the path"),
        ({"allowed_hosts": ["https://mill.example"]}, "no scheme"),
    ],
)
def test_mistakes(given, reason):
    with pytest.raises(ValidationError, match=reason):
        WebSettings(**given)
