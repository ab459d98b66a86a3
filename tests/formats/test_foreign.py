"""Formats that are not read are refused by name."""

import bz2
import gzip

import pytest

import moment_relax as mr

ALSO_TEXT = "Maximize\n gain: - u - v\nSubject To\n low: u + v >= -3\n"
SAMPLES = [
    ("AMPL", "mod", "var u >= 0;\nminimize cost: u^2;\n"),
    ("BARON", "bar", "POSITIVE_VARIABLES u;\nOBJ: minimize u*u;\n"),
    ("OSiL", "osil", '<?xml version="1.0"?>\n<osil></osil>\n'),
    ("CBF", "cbf", "VER\n3\n\nOBJSENSE\nMIN\n"),
    ("SDPA", "dat-s", '"a note\n1\n1\n2\n1.0\n0 1 1 1 1.0\n'),
]


@pytest.mark.parametrize(("name", "suffix", "text"), SAMPLES)
def test_by_suffix_and_by_content(read_saved, name, suffix, text):
    for file in (f"a.{suffix}", f"a.{suffix}.gz", "a.txt", "a", "a.pop", "a.gms", "a.json"):
        with pytest.raises(mr.InputError, match=f"the {name} format.* not supported"):
            read_saved(text, file)


def test_the_lp_format_of_lp_solve_is_another_one(read_saved):
    for file in ("a.lp", "a.txt"):
        with pytest.raises(mr.InputError, match=r"lp_solve LP format.* not supported"):
            read_saved("/* plan */\nmax: 3u + 2v;\nroom: u + v <= 4;\n", file)


def test_a_format_under_the_suffix_of_another(read_saved):
    with pytest.raises(mr.InputError, match=r"name the file \.lp"):
        read_saved("min\n u\nst\n u + v >= 1\nBounds\n v <= 2\nEnd\n", "a.pop")
    with pytest.raises(mr.InputError, match=r"name the file \.nl"):
        read_saved("g3 1 1 0\n 1 0 1 0 0\n", "a.gms")
    with pytest.raises(mr.InputError, match=r"name the file \.mps"):
        read_saved("NAME\nROWS\n N gain\nCOLUMNS\n u gain 1\nENDATA\n", "a.lp")


def test_json_of_another_kind(read_saved):
    text = '{"version": {"major": 1}, "objective": {"function": {"type": "Variable", "name": "u"}}}'
    with pytest.raises(mr.InputError, match="MathOptFormat"):
        read_saved(text, "a.mof.json")


def test_what_is_both_lp_and_text_needs_a_suffix(read_saved):
    with pytest.raises(mr.InputError, match="LP format"):
        read_saved(ALSO_TEXT, "a.txt")
    assert (
        mr.solve(read_saved(ALSO_TEXT, "a.lp")).value
        == mr.solve(read_saved(ALSO_TEXT + "End", "a")).value
        == 0
    )
    assert read_saved(ALSO_TEXT, "a.pop") == mr.Problem("-u - v", "u + v >= -3", sense="max")
    assert read_saved(ALSO_TEXT.replace("u + v", "u*v"), "a.txt").variables == ("u", "v")


def test_an_archive_is_named(read_saved):
    with pytest.raises(mr.InputError, match="bzip2 archive; unpack it"):
        read_saved(bz2.compress(b"minimize u"), "a.pop.bz2")


def test_gzip_keeps_the_format_of_the_inner_suffix(read_saved):
    packed = gzip.compress(ALSO_TEXT.encode())
    assert read_saved(packed, "a.LP.GZ") == read_saved(packed, "a.lp") == read_saved(ALSO_TEXT, "a.lp")
    assert read_saved(packed, "a.pop.gz") == read_saved(ALSO_TEXT, "a.pop")


def test_gzip_that_is_damaged_or_too_large(read_saved):
    packed = gzip.compress(ALSO_TEXT.encode())
    for damaged in (packed[:-9], packed[:-8] + bytes(8), packed[:10] + b"\xff" * 20):
        with pytest.raises(mr.InputError, match="damaged gzip file"):
            read_saved(damaged, "a.lp.gz")
    with pytest.raises(mr.InputError, match="unpacks to more than the limit of 20,000,000"):
        read_saved(gzip.compress(b" " * 1_000_000) * 500, "a.lp.gz")
