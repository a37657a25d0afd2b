"""The notice for an array that is a stack of small pictures."""

import ast
import re

import numpy as np
import pytest

from qfres_cli import downsample, resize, upsample

STACK = "looks like a stack"


def keywords_in(notice):
    found = re.findall(r"(\w+)=(\(.*?\)|'.*?'|False)", notice)
    return {name: ast.literal_eval(value) for name, value in found}


@pytest.mark.parametrize("shape", [(41, 8, 8), (41, 12, 10), (41, 1, 8, 8)])
@pytest.mark.parametrize(
    ("function", "size", "options"),
    [
        (downsample, {}, {}),
        (downsample, {}, {"method": "cosine"}),
        (upsample, {}, {}),
        (resize, {"scale": 0.75}, {}),
        (resize, {"shape": 6}, {"method": "lanczos"}),
    ],
)
def test_following_the_notice_puts_one_item_in_each_state(random, shape, function, size, options):
    items = random.random(shape)
    with pytest.warns(UserWarning, match=STACK) as caught:
        function(items, **size, **options, exact=True)
    advice = keywords_in(str(caught[0].message))
    result = function(items, **advice, **options, exact=True)
    method = result.report["method"]
    assert result.report["patches"]["count"] == len(result.samples) == 41
    assert not result.report["warnings"]
    alone = function(items[7].squeeze(), **size, method=method, patch="full", exact=True)
    np.testing.assert_allclose(result.samples[7].squeeze(), alone.samples, atol=1e-9)


def test_following_the_notice_down_gives_each_items_block_means(random):
    items = random.random((41, 8, 8))
    with pytest.warns(UserWarning, match=STACK) as caught:
        downsample(items)
    result = downsample(items, **keywords_in(str(caught[0].message)))
    means = items.reshape(41, 4, 2, 4, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(result.samples, means, atol=1e-3)


@pytest.mark.parametrize(("command", "size"), [("down", []), ("resize", ["--scale", "1/2"])])
def test_a_file_gets_flags_that_keep_its_items_apart(qfres, command, size):
    np.save("digits.npy", np.arange(41.0)[:, None, None] + np.zeros((8, 8)))
    notice = qfres.warnings(command, "digits.npy", *size)
    advice = re.findall(r"--[\w-]+|haar|[\d/]+(?:,[\d/]+)+", notice)
    report = qfres.report(command, "digits.npy", *advice, "-o", "out.npy")
    assert report["patches"]["count"] == 41
    np.testing.assert_allclose(
        np.load("out.npy"), np.arange(41.0)[:, None, None] + np.zeros((4, 4))
    )


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((64, 64, 64), {}),
        ((64, 32, 32), {}),
        ((200, 8), {}),
        ((200, 8, 3), {"channel_axis": -1}),
        ((41, 8, 8), {"channel_axis": 0}),
        ((41, 8, 8), {"discard": (0, 1, 1)}),
    ],
)
def test_volumes_and_stacks_that_are_left_alone_get_no_notice(shape, options):
    assert not downsample(np.ones(shape), exact=True, **options).report["warnings"]
