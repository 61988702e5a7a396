"""Who sees the pages, and what the sign-in accepts."""

import pytest

from pecal_service._access import keys
from pecal_service._http.access import SIGN_IN_COOKIE
from pecal_service._roles import Role
from tests.support.api import in_process, post, refused

PAGES = ("/", "/find?serial=EA1", "/pmts/EA1", "/pmts/EA1/scans/s", "/pmts/EA1/scans/s/points/0")


def new_key(site, role="operator"):
    return keys.create_key(site.campaign.database, role, Role(role))


def sign_in(site, key, headers=None, **fields):
    form = {"key": key} | fields
    return site.post("/sign-in", data=form, headers=headers, follow_redirects=False)


def test_every_page_needs_a_key_and_returns_after_the_sign_in(api):
    post(api)
    key = new_key(api, "reader")
    for path in PAGES:
        api.cookies.clear()
        form = api.get(path)
        assert (form.url.path, form.url.params["next"]) == ("/sign-in", path)
        assert sign_in(api, key, next=path).headers["location"] == path
        assert "EA1</" in api.get(path).text
    refused(api.post("/v1/pmts/EA1/notes", json={"text": "x"}), 403)


def test_anonymous_readers_get_no_forms(tmp_path):
    with in_process(f"sqlite:///{tmp_path / 'a.db'}", anonymous_read=True) as site:
        post(site)
        key = new_key(site)
        for path in PAGES:
            html = site.get(path).text
            assert ("EA1</" in html, "api-form" in html, "Sign in</a>" in html) == (
                True,
                False,
                True,
            )
        sign_in(site, key)
        assert "api-form" in site.get("/pmts/EA1").text


def test_the_sign_in_leads_to_no_other_host(site):
    key = new_key(site)
    for target in ("//a.example", "https://a.example", "/\\a.example", "/\t/a.example", "/\n", ""):
        assert sign_in(site, key, next=target).headers["location"] == "/"


def test_another_sites_page_can_neither_sign_in_nor_out_nor_use_the_cookie(site):
    post(site)
    key, foreign = new_key(site), {"Origin": "https://elsewhere.example"}
    assert sign_in(site, key, foreign).status_code == 403
    assert not site.cookies
    sign_in(site, key)
    assert site.post("/sign-out", headers=foreign).status_code == 403
    refused(site.post("/v1/pmts/EA1/notes", json={"text": "x"}, headers=foreign), 403)
    assert site.get("/v1/pmts").status_code == 200


@pytest.mark.parametrize("ending", ["/sign-out", "/sign-in"])
def test_an_ended_sign_in_is_worthless(site, ending):
    key = new_key(site)
    token = sign_in(site, key).cookies[SIGN_IN_COOKIE]
    site.post(ending, data={"key": key})
    site.cookies.clear()
    refused(site.get("/v1/pmts", headers={"Cookie": f"{SIGN_IN_COOKIE}={token}"}), 401)


def test_the_cookie_is_secure_behind_tls(site):
    key = new_key(site)
    assert "Secure" not in sign_in(site, key).headers["set-cookie"]
    assert "Secure" in sign_in(site, key, {"Origin": "https://127.0.0.1"}).headers["set-cookie"]


def test_a_refused_key_is_not_echoed_and_a_huge_one_not_read(site):
    mistyped = new_key(site)[:-1]
    reply = sign_in(site, mistyped)
    assert (reply.status_code, mistyped in reply.text, bool(site.cookies)) == (403, False, False)
    assert sign_in(site, "x" * 100_000).status_code == 413
    assert site.post("/sign-in", content=b"\xff\x00key=%ff%00").status_code == 403


def test_an_open_service_shows_nothing_under_a_foreign_name(site):
    post(site)
    reply = site.get("/", headers={"Host": "rebound.example"})
    assert (reply.status_code, "EA1" in reply.text) == (403, False)
    assert "pecal keys create" in reply.text


def test_pages_allow_nothing_inline_or_foreign(site):
    post(site)
    for path in (*PAGES, "/sign-in", "/pmts/none"):
        policy = site.get(path).headers["content-security-policy"]
        sources = dict(rule.split(" ", 1) for rule in policy.split("; "))
        assert sources["default-src"] == sources["frame-ancestors"] == "'none'"
        assert set(sources.values()) == {"'none'", "'self'"}
