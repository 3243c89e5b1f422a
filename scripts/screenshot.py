"""Runs the demo on a pseudo-terminal until its outage, presses keys, and draws the screen cell by cell."""

import argparse
import fcntl
import os
import pty
import select
import signal
import struct
import sys
import termios
import time

import pyte
from PIL import Image, ImageDraw, ImageFont

FONT = "/usr/share/fonts/truetype/dejavu/DejaVuSansMono{}.ttf"
SIZE, WIDTH, HEIGHT, MARGIN = 20, 12, 23, 12
# The terminal's own colours, for the themes that use them.
NAMED = dict(black="000000", red="e06c75", green="98c379", brown="e5c07b", blue="61afef", magenta="c678dd",
             cyan="56b6c2", white="d0d0d0", brightred="ff5555", brightgreen="55ff55", brightbrown="ffff55",
             brightyellow="ffff55", brightcyan="55ffff", brightwhite="ffffff")


def colours(cell):
    fore = NAMED.get(cell.fg, "d0d0d0" if cell.fg == "default" else cell.fg)
    back = NAMED.get(cell.bg, "1c1c1c" if cell.bg == "default" else cell.bg)
    return ("#" + back, "#" + fore) if cell.reverse else ("#" + fore, "#" + back)


def draw(screen, path):
    fonts = [ImageFont.truetype(FONT.format(style), SIZE) for style in ("", "-Bold")]
    size = (screen.columns * WIDTH + 2 * MARGIN, screen.lines * HEIGHT + 2 * MARGIN)
    image = Image.new("RGB", size, colours(screen.buffer[0][0])[1])
    pen = ImageDraw.Draw(image)
    cells = [(screen.buffer[line][column], MARGIN + column * WIDTH, MARGIN + line * HEIGHT)
             for line in range(screen.lines) for column in range(screen.columns)]
    for cell, x, y in cells:
        pen.rectangle((x, y, x + WIDTH, y + HEIGHT), fill=colours(cell)[1])
    for cell, x, y in cells:
        pen.text((x, y), cell.data, font=fonts[cell.bold], fill=colours(cell)[0])
        if cell.underscore:
            pen.line((x, y + HEIGHT - 2, x + WIDTH, y + HEIGHT - 2), fill=colours(cell)[0])
    image.quantize(128).save(path, optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--size", default="80x24")
    parser.add_argument("--theme", default="dark")
    parser.add_argument("shots", nargs="+", metavar="FILE=KEYS")
    options = parser.parse_args()
    if not os.path.exists(FONT.format("")):
        sys.exit("The font is missing; install fonts-dejavu-core.")
    columns, lines = map(int, options.size.split("x"))
    process, terminal = pty.fork()
    if process == 0:
        fcntl.ioctl(0, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))
        os.execve(options.program, ["idtop", "demo", "--theme", options.theme], {**os.environ, "LC_ALL": "C.UTF-8"})
    screen = pyte.Screen(columns, lines)
    stream = pyte.ByteStream(screen)

    def watch(seconds):
        end = time.monotonic() + seconds
        while select.select([terminal], [], [], max(0, end - time.monotonic()))[0]:
            # pyte would take "reset the underline's colour" for something else.
            stream.feed(os.read(terminal, 1 << 16).replace(b"\x1b[59m", b""))

    try:
        deadline = time.monotonic() + 300
        while not any("postponed" in line for line in screen.display):
            if time.monotonic() > deadline:
                sys.exit("The demo never reached its outage.")
            watch(0.5)
        watch(3)
        for shot in options.shots:
            path, keys = shot.split("=", 1)
            for key in keys:
                os.write(terminal, key.encode())
                watch(0.25)
            watch(0.5)
            draw(screen, path)
    finally:
        os.kill(process, signal.SIGTERM)
        os.waitpid(process, 0)


main()
