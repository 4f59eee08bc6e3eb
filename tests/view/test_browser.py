"""The page in headless Chromium, with no network."""

import base64
import contextlib
import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from waiting import wait_until

import pyatom

NAME = "</script><b>$x"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    assert program, "Chromium is not installed"
    flags = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader", "--disable-gpu-compositing"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        yield browser.new_context(offline=True, viewport={"width": 700, "height": 420})
        browser.close()


def wait_for_picture(frame):
    """A frame that gets its size only after it has loaded draws nothing while out of sight."""
    if frame.parent_frame:
        frame.frame_element().scroll_into_view_if_needed()
    frame.locator("#now", has_text="t =").wait_for()


@contextlib.contextmanager
def opened(browser, path):
    """Yield the page and its last frame. It may report no error, and fetch nothing."""
    page, faults = browser.new_page(), []
    page.set_default_timeout(120_000)
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda wanted: wanted.url != path.as_uri() and faults.append(wanted.url))
    page.goto(path.as_uri())
    wait_for_picture(page.frames[min(1, len(page.frames) - 1)])
    yield page, page.frames[-1]
    page.close()
    assert faults == []


def pixels(frame):
    """Return what the canvas holds now, on black."""
    address = frame.evaluate("document.querySelector('canvas').toDataURL()")
    image = Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGBA")
    found = np.asarray(image, int)
    return found[..., :3] * found[..., 3:] // 255


def picture(frame, time=None):
    """Return the canvas once it has caught up with the controls."""
    if time is not None:
        frame.fill("#time", str(time))
    frame.evaluate("new Promise(requestAnimationFrame)")
    return pixels(frame)


def near(image, colour, within=45):
    return np.abs(image - list(bytes.fromhex(colour))).max(axis=-1) < within


def vivid(image):
    return np.ptp(image, axis=-1) > 60


def changed(before, after):
    return np.mean(np.abs(after - before).max(axis=-1) > 30)


def test_an_orbital_opens_playing_and_turns_zooms_and_cuts(browser, tmp_path):
    path = pyatom.view("3dxy", points=10_000).save(tmp_path / "a view.html")
    with opened(browser, path) as (page, _):
        page.wait_for_function("() => document.getElementById('time').value > 0")
        assert "sign of ψ" in page.inner_text("#legend")
        shown = picture(page, 0.1)
        for panel in np.array_split(shown, 2, axis=1):
            warmth = panel[..., 0] - panel[..., 2]
            assert min(np.mean(warmth > 50), np.mean(warmth < -50)) > 0.03
        assert changed(shown, picture(page)) == 0
        # Nelson's paths wander, and Bohm's stand still in a real orbital.
        before, shown = shown, picture(page, 0.5)
        assert changed(before[:, :340], shown[:, :340]) > 0.005
        assert changed(before[:, 360:], shown[:, 360:]) == 0

        def drag():
            page.mouse.move(350, 200)
            page.mouse.down()
            page.mouse.move(390, 230)
            page.mouse.up()

        for act in (
            drag,
            lambda: page.mouse.wheel(0, -300),
            lambda: page.select_option("#cut", "half"),
            lambda: page.select_option("#process", "Bohm"),
        ):
            act()
            before, shown = shown, picture(page)
            assert changed(before, shown) > 0.03


def test_the_chooser_shows_a_bright_cut_and_vivid_phases(browser, tmp_path):
    path = pyatom.view(["3s", "2p+1"], paths=0).save(tmp_path / "two.html")
    with opened(browser, path) as (page, _):
        shown = picture(page, 0)
        up, across = np.indices(shown.shape[:2])
        # The nucleus is the white cross nearest the middle.
        middle = np.hypot(up - len(shown) / 2, across - shown.shape[1] / 2) < 20
        rows, columns = np.nonzero(near(shown, "ffffff", 20) & middle)
        radii = np.hypot(up - rows.mean(), across - columns.mean())
        radii *= page.evaluate("scene.reach") / (len(shown) / 2 - 8)
        # 3s has a node at 7.1 Bohr radii, and the crest of its outer shell's density at 11.5.
        node, shell = (shown.max(axis=-1)[np.abs(radii - r) < 0.4].mean() for r in (7.1, 11.5))
        assert shell > 150 > 75 > node

        page.select_option("#chooser", "2p+1")
        page.locator("#legend", has_text="phase").wait_for()
        shown = picture(page, 0)
        lit = shown[shown.max(axis=-1) > 100]
        assert np.mean(np.ptp(lit, axis=-1) > 0.6 * lit.max(axis=-1)) > 0.9
        assert min(np.bincount(lit.argmax(axis=-1))) > 0.1 * len(lit)


def test_the_slits_show_their_wall_and_hits_that_build_up(browser, tmp_path):
    def wall(x, y):
        return 2 * np.exp(-(x**2)) * (1 - np.exp(-((y - 3) ** 2) / 2) - np.exp(-((y + 3) ** 2) / 2))

    def packet(x, y):
        return np.exp(-((x + 5) ** 2) / 4 - y**2 / 16 + 2j * x)

    state = pyatom.evolve(packet, wall, [(-20, 20)] * 2, 5, points=96, dt=0.05)
    options = {"trajectories": 3000, "diffusion": 0, "dt": 0.25, "seed": 1}
    run = pyatom.simulate(state, stop={"screen": lambda x: x >= 3}, **options)
    view = pyatom.view(run, points=3000, paths=0)
    with opened(browser, view.save(tmp_path / "slits.html")) as (page, _):
        assert all(word in page.inner_text("#legend") for word in ("potential", "hits (screen)"))
        shown = [picture(page, time) for time in (0, 0.8, 1)]
        counts = [near(own, "e6c243", 35).sum() for own in shown]
        assert 0 == counts[0] < counts[1] < counts[2]
        wall = near(shown[0], "565b67", 12)
        line = wall[20:-30, wall.sum(axis=0).argmax()]
        assert np.count_nonzero(np.diff(np.flatnonzero(line)) > 3) == 2
        assert np.nonzero(near(shown[2], "e6c243", 35))[1].min() > wall.sum(axis=0).argmax()


def test_a_driven_atom_is_pushed_against_the_field(browser, tmp_path):
    atom = pyatom.drive("1s", lambda t: 0.3 * np.sin(np.pi * t / 8), 8)
    view = pyatom.view(atom, points=2000, paths=0)
    with opened(browser, view.save(tmp_path / "driven.html")) as (page, _):
        assert "electric field" in page.inner_text("#legend")
        page.select_option("#colour", "density")
        first, middle, last = (picture(page, time) for time in (0, 0.5, 1))
        arrows = [np.nonzero(near(own[:-30], "7cf0a8"))[0] for own in (first, middle)]
        assert arrows[1].min() < arrows[0].min() - 30
        first, last = (np.nonzero(own[..., 2] - own[..., 0] > 60)[0] for own in (first, last))
        assert last.mean() > first.mean() + 10


def test_a_trail_breaks_at_the_joint_of_a_ring(browser, tmp_path):
    def ring(x, y):
        return np.exp(1j * x - y**2)

    state = pyatom.Wavefunction(ring, extent=[(0, 2 * np.pi), (-4, 4)], boundary={"x": "periodic"})
    options = {"diffusion": 0, "start": (2 * np.pi - 0.5, 0), "seed": 1, "dt": 0.01, "every": 1}
    view = pyatom.view(pyatom.simulate(state, 12, **options), points=1, duration=12)
    with opened(browser, view.save(tmp_path / "ring.html")) as (page, _):
        shown = picture(page, 1 / 12)
        page.uncheck("#paths")
        drawn = np.flatnonzero((shown != picture(page)).any(axis=(0, 2)))
        # The trail is one Bohr radius long, on a ring of 2π, and lies at both of its ends.
        assert 0.1 < len(drawn) / np.ptp(drawn) < 0.25


def test_twenty_views_in_a_notebook_all_draw_and_a_name_stays_text(browser, tmp_path):
    def swinging(x, y, t):
        return np.exp(-((x - 4 * np.cos(t)) ** 2 + y**2) / 2 - 4j * x * np.sin(t))

    view = pyatom.view(
        pyatom.Wavefunction(swinging, name=NAME), points=500, paths=0, duration=np.pi
    )
    path = tmp_path / "notebook.html"
    cells = view._repr_html_().replace("600px", "400px") * 20  # a browser has 16 WebGL contexts
    # They load out of sight, as most cells of a long notebook do.
    path.write_text(f'<meta charset="utf-8"><div style="height: 500px"></div>{cells}', "utf-8")
    with opened(browser, path) as (page, frame):
        assert len(page.frames) == 21
        for own in page.frames[1:]:
            wait_for_picture(own)
            # Another view may have taken its WebGL context, until its next animation frame.
            wait_until(lambda own=own: vivid(pixels(own)).sum() > 300)
        assert frame.inner_text("h1") == frame.title() == NAME
        assert frame.locator("b").count() == page.locator("b").count() == 0
        page.evaluate("scrollTo(0, document.body.scrollHeight)")
        sides = [np.nonzero(vivid(picture(frame, time)))[1].mean() - 350 for time in (0, 1)]
        assert sides[0] > 50 > -50 > sides[1]


@pytest.mark.parametrize(
    ("old", "new", "needed"),
    [
        ("<header>", "<script>delete window.DecompressionStream</script><header>", "Decompression"),
        ('"webgl2"', '"webgl9"', "WebGL 2"),
        ("&&=", "&&&=", "JavaScript of 2022"),
    ],
)
def test_a_browser_is_told_what_it_lacks(old, new, needed, browser):
    with browser.new_page() as page:
        page.set_content(pyatom.view("1s", points=9, paths=0).html.replace(old, new))
        message = page.get_by_role("alert")
        message.wait_for(timeout=120_000)
        assert needed in message.inner_text()
        assert "Firefox 113" in message.inner_text()
