"""The explorer and the demo, used in a real browser. Every test also demands a clean console and no outside request."""

import re
from urllib.parse import quote, urlsplit

import pytest
from playwright.sync_api import expect

from tests.support.browser import Explorer, chromium
from tests.support.service import Client, ServiceProcess, basic

ADA, BOB, CY = "people/ada", "people/bob", "people/cy"


@pytest.fixture(scope="module")
def browser():
    # Not for the session: while Playwright is open, its event loop occupies the thread for every other test.
    with chromium() as browser:
        yield browser


@pytest.fixture
def api(embedded, serve):
    return serve(embedded)


@pytest.fixture
def visit(browser, serve):
    """Opens tabs. It asks for `serve` so that they close before the services stop."""
    tabs = []
    yield lambda url, **options: tabs.append(Explorer(browser, url, **options)) or tabs[-1]
    for tab in tabs:
        tab.page.context.close()
    assert [fault for tab in tabs for fault in tab.faults] == []


def by(author, message):
    return {"X-Civic-Author": quote(author), "X-Civic-Message": quote(message)}


@pytest.fixture
def ui(api, visit):
    """A tab, not yet opened, on nine commits."""
    api.collections("people", edges=["knows"])
    api.write(ADA, {"name": "Ada", "age": 36, "home": {"city": "London", "street": "St James's Square"}})
    api.write(BOB, {"name": "Bob"}, by("hr", "Hire Bob"))
    api.put("/tags/pair", {"at": str(api.link("knows/ab", ADA, BOB))})
    api.patch("/_api/document/" + ADA, {"age": 37, "home": {"city": "Paris"}}, by("ada", "Move abroad"))
    api.write(CY, {"name": "Cy Adams"}, by("hr", "Hire Cy"))
    api.link("knows/ac", ADA, CY)
    doomed = [{"op": "delete", "collection": node.split("/")[0], "document": node} for node in ("knows/ab", BOB)]
    assert api.post("/commits", {"operations": doomed})["commit"] == 9
    return visit(api.url)


def test_slider_keys_and_tags_move_through_time_and_vertices_keep_their_places(ui):
    newest = ui.open().places()
    assert set(newest) == {ADA, CY}
    expect(ui("#histogram rect")).to_have_count(9)
    ui.page.keyboard.press("ArrowLeft")
    ui.is_at(8)
    everyone = ui.places()
    assert set(everyone) == {ADA, BOB, CY} and newest.items() < everyone.items()
    ui("#slider").fill("3")
    ui.is_at(3)
    assert ui.places() == {ADA: newest[ADA]}
    ui.page.keyboard.press("ArrowRight")
    ui.is_at(4)
    assert ui.ids(".touched") == {BOB}
    expect(ui("#moment")).to_contain_text(re.compile("Hire Bob.*hr"))
    ui("#tags button", "pair").click()
    ui.is_at(5)
    assert ui.ids(".edge") == {"knows/ab"}


def test_play_pauses_and_stops_at_the_end(ui):
    ui.page.clock.install(time=0)
    ui.open(at=5).page.clock.pause_at(3600)
    ui.press("Play")
    ui.is_at(6)
    ui.press("Pause")
    ui.page.clock.run_for(5000)
    assert ui.address["at"] == "6"
    ui.page.clock.resume()
    ui.press("Play")
    ui.is_at(9)
    expect(ui("#play")).to_have_text("Play")


def test_pan_zoom_and_fit(ui):
    fitted = ui.open().places()
    ui.press("Zoom in")
    zoomed = ui.places()
    ui.page.mouse.move(30, 200)
    ui.page.mouse.down()
    ui.page.mouse.move(90, 240)
    ui.page.mouse.up()
    assert len({fitted[CY], zoomed[CY], ui.places()[CY]}) == 3
    ui.press("Fit")
    assert ui.places() == fitted


def test_search_and_selection_work_from_the_keyboard(ui):
    ui.open()("#search input").fill("ada")
    expect(ui("#found small")).to_have_text([ADA, CY])
    for key in ("ArrowUp", "Enter"):
        ui.page.keyboard.press(key)
    expect(ui("#document h2")).to_have_text(CY)
    ui.settled()('.vertex[tabindex="0"]').focus()
    for key in ("ArrowDown", "Enter"):
        ui.page.keyboard.press(key)
    expect(ui("#document h2")).to_have_text(ADA)
    ui.enter("#search input", "bob")
    expect(ui("#found")).to_contain_text("Nothing like that at this moment")
    ui("#slider").fill("4")
    ui.is_at(4)
    ui.enter("#search input", BOB)
    expect(ui("#document h2")).to_have_text(BOB)


def test_a_large_graph_opens_as_a_neighbourhood_that_expands(api, visit):
    api.collections("stops", edges=["next"])
    api.post("/_api/document/stops", [{"_key": str(n)} for n in range(1600)])
    api.post(
        "/_api/document/next", [{"_key": str(n), "_from": f"stops/{n}", "_to": f"stops/{n + 1}"} for n in range(9)]
    )
    api.write("stops/late", {})
    ui = visit(api.url).open()
    expect(ui("#extent")).to_contain_text("A neighbourhood: 3 vertices, 2 edges of 1,601 vertices, 9 edges")
    ui.click_vertex("stops/2")
    assert ui.ids(".vertex") == {f"stops/{n}" for n in range(4)}
    ui.enter("#search input", "stops/1234")
    expect(ui('.vertex.selected[data-id="stops/1234"]')).to_be_in_viewport()
    # The selection is not born yet, so something else must be shown.
    assert visit(api.url).open(sel="stops/late", at=api.head - 1).ids(".vertex") == {f"stops/{n}" for n in range(3)}


def test_compare_marks_changes_by_more_than_colour_in_both_directions(ui):
    ui.open().tab("Compare")
    ui.enter("#compare input", "pair")
    expect(ui("#compare")).to_contain_text("5 documents differ from commit 5 to commit 9")
    marked = [ui.ids(f"#graph .{event}") for event in ("created", "updated", "deleted")]
    assert marked == [{CY, "knows/ac"}, {ADA}, {BOB, "knows/ab"}]
    assert set(ui(".label").all_text_contents()) == {"+ Cy Adams", "Δ Ada", "\N{MINUS SIGN} Bob"}
    assert ui.style(".edge.deleted .line", "strokeDasharray") != ui.style(".edge.created .line", "strokeDasharray")
    ui.open(at=5, vs=9, tab="compare").is_at(5)
    assert ui.ids("#graph .created") == {BOB, "knows/ab"}
    expect(ui("#compare .patch .created", "/age")).to_have_text("+ /age: 36")
    ui("#comparing").click()
    assert ui.ids(".vertex") == {ADA, BOB} and "vs" not in ui.address


def test_a_document_shows_its_state_versions_diff_and_blame(ui):
    ui.open().click_vertex(ADA)
    expect(ui("#document .entry")).to_have_text([re.compile("Move abroad#6.*ada"), re.compile("Added people/ada#3")])
    expect(ui("#document .patch li", "/age")).to_have_text(["\N{MINUS SIGN} /age: 36", "+ /age: 37"])
    ui("#document summary .value").click()
    expect(ui('[data-pointer="/home/city"] > *')).to_have_text(["city", '"Paris"', "#6 ada"])
    ui('[data-pointer="/home/street"] button', "#3").click()
    expect(ui('[data-pointer="/home/city"] .value')).to_have_text('"London"')
    ui.open(sel=BOB, tab="document")
    expect(ui("#document")).to_contain_text("It was deleted in commit 9")


def test_restore_writes_only_what_was_previewed(api, ui):
    ui.expects_refusals = True
    ui.open(at=3, sel=ADA, tab="document").press("Restore this version…")
    expect(ui("#preview")).to_contain_text("+ /age: 36")
    assert api.head == 9
    api.patch("/_api/document/" + ADA, {"age": 38})
    ui.press("Restore")
    expect(ui("#preview .problem")).to_be_visible()
    assert api.read(ADA)["age"] == 38
    ui.press("Cancel")
    ui.press("Restore this version…")
    ui.press("Restore")
    ui.is_at(11)
    assert api.read(ADA) == api.read(ADA, asOf=3)


def test_the_log_filters_and_pages(api, ui):
    for n in range(50):
        api.write("people/n", {"n": n})
    expect(ui.open()("#log .entry")).to_have_count(50)
    ui.press("Older")
    expect(ui("#log .entry")).to_have_count(59)
    ui.enter("#log [name=author]", "hr")
    expect(ui("#log .entry")).to_contain_text(["Hire Cy", "Hire Bob"])
    ui.enter("#log [name=message]", "BOB")
    expect(ui("#log .entry")).to_have_text([re.compile("Hire Bob")])
    ui("#log .entry").click()
    ui.is_at(4)
    ui.enter("#log [name=path]", "knows")
    expect(ui("#log")).to_contain_text("No commits match")
    ui("#log [name=message]").clear()
    ui.enter("#log [name=path]", CY)
    expect(ui("#log .entry")).to_have_text([re.compile("Hire Cy")])


def test_direct_edits_are_listed_and_committed(embedded, api, ui):
    embedded.put_directly("people/dee", {"name": "Dee"})
    embedded.delete_directly("knows/ac")
    ui.open().tab("Edits")
    expect(ui("#edits .content > div > .row")).to_have_text([re.compile("removedknows/ac"), "+ addedpeople/dee"])
    ui("#edits input").fill("Adopt Dee ✓")
    ui.press("Commit")
    expect(ui("#edits")).to_contain_text("Nothing to commit")
    assert ui.ids(".vertex, .edge") == {ADA, CY, "people/dee"}
    assert api.get("/commits/HEAD")["message"] == "Adopt Dee ✓"


def test_the_console_follows_the_slider_and_points_at_errors(ui):
    ui.open(tab="query")
    ui.run("FOR p IN people SORT p.name RETURN { who: p.name, big: 9007199254740993 }")
    expect(ui("#query td")).to_have_text(["Ada", "9007199254740993", "Cy Adams", "9007199254740993"])
    ui("#slider").fill("8")
    expect(ui("#query td:first-child")).to_have_text(["Ada", "Bob", "Cy Adams"])
    ui("[name=shape]").select_option("graph")
    ui.run("RETURN DOCUMENT('knows/ab')")
    expect(ui("#extent")).to_have_text("The query's result: 2 vertices, 1 edge")
    assert ui.ids(".vertex") == {ADA, BOB}
    ui.expects_refusals = True
    ui.run("FOR p IN people\n  RETRUN p")
    expect(ui("#query .problem")).to_be_visible()
    assert ui("#query pre").text_content() == "  RETRUN p\n  ^"
    assert ui("textarea").evaluate("box => box.value.slice(box.selectionStart, box.selectionEnd)") == "RETRUN"


def test_marks_lead_to_the_commits_that_changed_the_answer_and_a_number_is_plotted(ui):
    ui.open(tab="query").run("FOR k IN knows RETURN k._to")
    expect(ui("#question")).to_contain_text("The answer changed 3 times")
    expect(ui("#plot")).to_be_hidden()
    ui('#marks [title^="Commit 5"]').click()
    ui.is_at(5)
    expect(ui("#change li")).to_have_text([f'+ "{BOB}"'])
    ui.page.keyboard.press("ArrowRight")
    ui.is_at(8)
    ui.press("Next change")
    expect(ui("#change")).to_contain_text(re.compile(f'commit 9.*\N{MINUS SIGN} "{BOB}".*removedknows/ab'))

    ui.run("RETURN SUM(FOR p IN people RETURN p.age)")
    expect(ui("#change")).to_contain_text(re.compile("commit 6Move abroadada.*36 → 37"))
    expect(ui("#plot .values span")).to_have_text(["0", "20", "40"])
    expect(ui("#plot .commits span")).to_have_text(["2", "4", "6", "8"])

    ui.expects_refusals = True
    ui.run("RETURN RAND()")
    expect(ui("#question")).to_contain_text(re.compile("No marks.*RAND"))
    expect(ui("#query td")).to_have_count(1)
    expect(ui("#marks button, #plot:visible, #change:visible")).to_have_count(0)


def test_a_purge_gets_no_mark_and_takes_away_those_of_what_it_erased(api, ui):
    ui.open(tab="query").run("FOR k IN knows RETURN k._to")
    expect(ui("#question")).to_contain_text("The answer changed 3 times")
    api.delete("/history/purge", {"path": "/n/knows/ab"})
    expect(ui("#question")).to_contain_text("The answer changed once")


def test_new_commits_are_followed_with_a_login_but_never_out_of_the_past(embedded, serve, api, visit):
    api.put("/users/root", {"password": "pw"})
    api.headers = basic("root")
    ui = visit(api.url)
    ui.expects_refusals = True
    ui.page.goto(api.url + "/#tab=query")
    ui("[name=username]").fill("root")
    ui.enter("[name=password]", "pw")
    expect(ui("#empty")).to_contain_text("No history yet")
    ui.run("RETURN COUNT(people)")
    expect(ui("#question")).to_contain_text("No marks")
    api.collections("people")
    api.write(ADA, {})
    ui.is_at(2)
    assert ui.ids(".vertex") == {ADA}
    ui.press("Run")
    expect(ui("#marks button")).to_have_count(2)

    ui.open(at=2)
    api.write(BOB, {}, by("hr", "Hire Bob"))
    expect(ui("#log .entry").first).to_contain_text("Hire Bob")
    expect(ui("#marks button")).to_have_count(3)
    expect(ui("#moment")).to_contain_text("Commit 2 of 3")
    assert ui.ids(".vertex") == {ADA}
    ui.press("Go live")
    ui.is_at(3)

    api.service.stop()
    expect(ui("#live")).to_have_text("Reconnecting…")
    again = serve(embedded, port=urlsplit(api.url).port)
    again.write(CY, {}, basic("root"))
    ui.is_at(4)
    expect(ui("#live")).to_have_text("Live")
    expect(ui("#marks button")).to_have_count(4)


def test_a_collection_is_a_paged_table_and_commits_without_a_message_are_described(api, visit):
    api.collections("parts")
    api.post("/_api/import", [{"_key": f"{n:03}", "size": n} for n in range(120)], collection="parts", type="list")
    api.remove("parts/000")
    ui = visit(api.url).open()
    expect(ui("#log .described")).to_have_text(["Removed parts/000", "Imported 120 into parts", "Defined parts"])
    ui("#view").select_option("parts")
    expect(ui("#pager p")).to_have_text("1\N{EN DASH}50 of 119")
    ui.press("Last page")
    expect(ui("#pager p")).to_have_text("101\N{EN DASH}119 of 119")
    ui("#slider").fill("2")
    expect(ui("#pager p")).to_have_text("101\N{EN DASH}120 of 120")
    ui('tr[data-id="parts/100"] td').last.click()
    expect(ui("#document h2")).to_have_text("parts/100")
    ui("#slider").fill("0")
    expect(ui("#collection")).to_contain_text("There is no collection parts at this moment")


def test_the_slider_starts_at_the_oldest_commit_that_pruning_left(short_grace, api, ui):
    ui.expects_refusals = True
    api.post("/history/prune", {"before": "6", "force": True})
    expect(ui.open(at=3)("#error")).to_contain_text("pruned")
    ui("#error a", "oldest").click()
    ui.is_at(6)
    expect(ui("#slider")).to_have_attribute("min", "6")
    expect(ui("#histogram rect")).to_have_count(4)
    expect(ui("#log .entry")).to_have_count(5)
    assert ui.ids(".vertex") == {ADA, BOB}
    ui.tab("AQL")
    ui.run("RETURN COUNT(people)")
    expect(ui("#question")).to_contain_text("The answer changed 2 times")
    expect(ui("#error")).to_be_hidden()


def test_the_url_holds_the_database_moment_and_selection(api, ui):
    api.post("/_api/database", {"name": "other"})
    ui.open(at="pair").click_vertex(BOB)
    assert ui.address == {"db": "_system", "at": "pair", "sel": BOB, "tab": "document"}
    ui.page.reload()
    ui.is_at(5)
    assert ui.ids(".selected") == {BOB}
    ui("#database").select_option("other")
    expect(ui("#empty")).to_contain_text(re.compile("No history yet.*civic demo"))
    assert ui.address["db"] == "other"
    ui.page.go_back()
    expect(ui("#document h2")).to_have_text(BOB)
    expect(ui("#database")).to_have_value("_system")


def test_a_fork_is_reviewed_settled_and_merged(api, ui):
    ui.expects_refusals = True
    api.post("/forks", {"name": "draft", "at": "pair"})
    api.on("draft").patch("/_api/document/" + ADA, {"age": 40, "title": "<b>Countess</b>"})
    ui.open(tab="merge")("#merge button", "draft").click()
    expect(ui("#merge .conflict")).to_contain_text(re.compile("people/ada /age.*ours: 37.*theirs: 40"))
    api.on("draft").patch("/_api/document/" + ADA, {"unseen": True})
    ui("#merge button", "Take theirs").click()
    expect(ui("#merge .patch")).to_contain_text("<b>Countess</b>")
    ui("#merge button.primary").click()
    ui.is_at(10)
    assert (api.read(ADA)["age"], "unseen" in api.read(ADA)) == (40, False)
    expect(ui("#merge")).to_contain_text("1 ahead")


def test_a_review_marks_on_the_graph_what_the_merge_would_do(api, ui):
    ui.expects_refusals = True
    api.post("/forks", {"name": "draft"})
    draft = api.on("draft")
    draft.post("/_api/document/people", {"_key": "di"})
    draft.post("/_api/document/knows", {"_key": "ad", "_from": ADA, "_to": "people/di"})
    draft.ok("DELETE", "/_api/document/knows/ac")
    draft.patch("/_api/document/" + ADA, {"age": 40})
    api.patch("/_api/document/" + ADA, {"age": 50})
    ui.open(tab="merge")("#merge button", "draft").click()
    expect(ui("#extent")).to_contain_text("With draft@5")
    marked = [ui.ids(f"#graph .{event}") for event in ("created", "updated", "deleted")]
    assert marked == [{"people/di", "knows/ad"}, {ADA}, {"knows/ac"}]
    ui("#merge button", "Take ours").click()
    expect(ui("#graph .updated")).to_have_count(0)
    ui("#merge button", "Back").click()
    expect(ui("#graph .created")).to_have_count(0)
    assert ui.ids(".vertex") == {ADA, CY}


def test_errors_say_what_is_wrong_and_offer_a_way_out(api, ui):
    ui.expects_refusals = True
    for place in ({"db": "nowhere"}, {"at": "never"}):
        expect(ui.open(**place)("#error")).to_contain_text(*place.values())
        ui("#error a").click()
        expect(ui("#error")).to_be_hidden()
        ui.is_at(9)
    expect(ui.open(at=0)("#empty")).to_contain_text("No vertices at this moment")
    ui.page.context.set_offline(True)
    ui.press("Next commit")
    expect(ui("#error")).to_contain_text("The service does not answer")


def test_login_is_asked_for_once_users_exist(api, ui):
    def log_in(password):
        ui("[name=username]").fill("root")
        ui.enter("[name=password]", password)

    api.put("/users/root", {"password": "right"})
    ui.expects_refusals = True
    ui.page.goto(api.url + "/#at=4")
    log_in("wrong")
    expect(ui("#login .problem")).not_to_be_empty()
    assert ui(".vertex").count() == 0
    log_in("right")
    ui.is_at(4)
    copied = {"Authorization": "Bearer " + ui.page.evaluate("sessionStorage.token")}
    assert api.send("GET", "/commits", headers=copied).status == 200
    ui.press("Log out")
    expect(ui("#login")).to_be_visible()
    assert api.send("GET", "/commits", headers=copied).status == 401


def test_a_missing_role_is_explained_and_not_taken_for_a_lost_login(api, ui):
    api.post("/_api/database", {"name": "elsewhere"})
    api.put("/users/root", {"password": "right"})
    api.put("/users/guest", {"password": "right", "roles": {"elsewhere": "read"}}, basic("root", "right"))
    ui.expects_refusals = True
    ui.page.goto(api.url + "/#db=_system")
    ui("[name=username]").fill("guest")
    ui.enter("[name=password]", "right")
    expect(ui("body")).to_contain_text("role")
    expect(ui("#login")).to_be_hidden()


def test_the_theme_follows_the_system_until_one_is_chosen(ui):
    light = ui.open().style("body", "backgroundColor")
    ui.page.emulate_media(color_scheme="dark")
    expect(ui("body")).not_to_have_css("background-color", light)
    ui("#theme").click()
    ui.page.reload()
    assert ui.settled().style("body", "backgroundColor") == light


def test_markup_stays_text_and_the_policy_is_strict(embedded, api, visit):
    markup, node = "<img src=x onerror=alert(1)>", "things/');alert(1),*%3Cimg"
    api.collections("things")
    api.write(node, {"name": "<img src=x>", markup: 1}, by(markup, markup))
    api.write(node, {"name": "<img src=x>", markup: markup}, by(markup, markup))
    embedded.put_directly("things/direct", {markup: markup})
    ui = visit(api.url).open(at=2, vs=0)
    ui.enter("#search input", "<img")
    expect(ui(".label")).to_have_text("+ <img src=x>")
    expect(ui("#document h2")).to_have_text(node)
    ui.press("Restore this version…")
    expect(ui("#preview")).to_contain_text(markup)
    ui.press("Cancel")
    ui.tab("AQL")
    ui.run("FOR t IN things RETURN t")
    expect(ui("#change")).to_contain_text(markup)
    ui("#view").select_option("things")
    expect(ui("#collection")).to_contain_text(markup)
    for name in ("Log", "Document", "Compare", "AQL", "Edits"):
        ui.tab(name)
        expect(ui("[role=tabpanel]:visible")).to_contain_text(markup)
    expect(ui("#moment")).to_contain_text(markup)
    assert ui("img").count() == 1  # the logo
    policy = api.ok("GET", "/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_the_demo_runs_its_queries_fits_a_phone_and_leaves_nothing_behind(visit, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    demo = ServiceProcess({}, command=("demo", "--port", "0", "--no-browser"))
    try:
        assert list(tmp_path.glob("civic-demo-*")) and Client(demo.url).head > 50
        ui = visit(demo.url, width=360).open(at="outage", tab="query")
        expect(ui("#tags button")).to_have_text(["launch", "year-one", "outage", "no-monolith"])
        ui.page.keyboard.press("ArrowRight")
        expect(ui("#moment")).to_contain_text("Revert")
        assert "Who could reach the ledger?" in demo.process.stdout.readline()
        ui.press("Who could reach the ledger?")
        for story, row in (("Let the mailer", '+ "mailer"'), ("Close the mailer", '\N{MINUS SIGN} "mailer"')):
            ui(f'#marks [title*="{story}"]').click()
            expect(ui("#change li")).to_have_text([row])
        answers = ("billing", "5", "fraud", "ledger-db", "Payments team")
        for ready, answer in zip(ui("#examples button").all(), answers, strict=True):
            ready.click()
            expect(ui("#query table")).to_contain_text(answer)
            assert ui.settled().page.evaluate("document.documentElement.scrollWidth") == 360
        ui.expects_refusals = True
        ui.tab("Merge")
        ui("#merge button", "big-sale").click()
        expect(ui("#merge .conflict")).to_contain_text("services/web /replicas")
        ui("#merge button", "Take theirs: 40").click()
        expect(ui("#merge")).to_contain_text("3 documents")
        assert ui.settled().page.evaluate("document.documentElement.scrollWidth") == 360
        ui.page.close()
    finally:
        demo.stop()
    assert list(tmp_path.glob("civic-demo-*")) == []


def test_swagger_ui_lists_the_api(api, visit):
    ui = visit(api.url)
    ui.page.goto(api.url + "/schema")
    expect(ui('.opblock-summary-path[data-path="/history/blame"]')).to_be_visible()
