"""A student's session in the real JupyterLab, on loopback and on a copy of the notebooks."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from tests.project import ROOT

PATIENCE = 180_000  # Milliseconds, for a busy machine.
SHOWN = ".jp-NotebookPanel:not(.lm-mod-hidden)"
SETTINGS = {
    # Keep every cell in the page, and not only those in view.
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--port=0",
    "--LabApp.extension_manager=readonly",
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Start JupyterLab with none of the user's settings, and yield the address of the index."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(ROOT / "notebooks", home / "course" / "notebooks")
    for name, values in SETTINGS.items():
        file = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    token = secrets.token_hex()
    environment = os.environ | {
        "JUPYTER_TOKEN": token,
        "JUPYTER_CONFIG_DIR": str(home / "config"),
        "JUPYTER_DATA_DIR": str(home / "data"),
        "JUPYTER_RUNTIME_DIR": str(home / "runtime"),
        "JUPYTERLAB_SETTINGS_DIR": str(home / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(home / "workspaces"),
        "IPYTHONDIR": str(home / "ipython"),
    }
    log = home / "server.log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "jupyterlab", *OPTIONS]
        server = subprocess.Popen(
            command, cwd=home / "course", env=environment, stdout=output, stderr=output
        )
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        (record,) = (home / "runtime").glob("jpserver-*.json")
        port = json.loads(record.read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/notebooks/index.ipynb?token={token}"
    finally:
        server.terminate()  # It shuts its kernels down.
        try:
            server.wait(30)
        finally:
            server.kill()


def run_all(page):
    expect(page.locator("#jp-main-statusbar")).to_contain_text("| Idle", timeout=PATIENCE)
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
    last_prompt = page.locator(f"{SHOWN} .jp-CodeCell .jp-InputPrompt").last
    expect(page.locator(f"{SHOWN} .widget-image").first).to_be_attached(timeout=PATIENCE)
    expect(last_prompt).not_to_contain_text("*", timeout=PATIENCE)


def drag(page, slider, share):
    """Drag a slider's handle to a share of its track."""
    slider.locator(".noUi-handle").hover()
    track = slider.locator(".noUi-base").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + share * track["width"], track["y"], steps=5)
    page.mouse.up()


def pixels(picture):
    return picture.evaluate(
        """async image => {
            await image.decode().catch(() => {});
            const canvas = document.createElement("canvas");
            [canvas.width, canvas.height] = [image.naturalWidth, image.naturalHeight];
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL();
        }"""
    )


def test_a_student_runs_a_lecture_and_moves_its_sliders(lab, page):
    page.set_default_timeout(PATIENCE)
    page.goto(lab)
    page.get_by_role("link", name="Solving it").click()
    lecture = page.locator(SHOWN, has_text="Lecture 3: Solving it")
    still = lecture.locator(".jp-OutputArea", has_text="The sliders start at").locator("img")
    expect(still).to_be_attached(timeout=PATIENCE)

    run_all(page)
    expect(lecture.locator('[data-mime-type="application/vnd.jupyter.stderr"]')).to_have_count(0)
    expect(lecture.locator(".jp-InputPlaceholder", has_text="Solution to")).to_have_count(4)

    picture, alert = lecture.locator(".widget-image"), lecture.locator(".widget-html [role=alert]")
    rate = lecture.locator(".widget-slider").first
    picture.scroll_into_view_if_needed()
    first = pixels(picture)

    drag(page, rate, 0.95)  # Beyond the stability limit of PECE.
    expect(alert).to_contain_text("PECE diverged", timeout=PATIENCE)

    failed = picture.get_attribute("src")
    drag(page, rate, 0.05)
    expect(alert).to_have_count(0, timeout=PATIENCE)
    expect(picture).not_to_have_attribute("src", failed, timeout=PATIENCE)
    last = pixels(picture)
    assert len(last) > 10_000  # An empty picture would differ from the first too.
    assert last != first
