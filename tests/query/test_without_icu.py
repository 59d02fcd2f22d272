"""Where ICU has no wheel."""

import random
import string
import sys

import pytest

import civic
from civic.model.text.collation import collation_named

WORDS = "Straße strasse Strassen côte coté Côté cote Æsir aesop Øre ore orf Łódź lodz mañana Ångström año ÉCOLE école"
WORDS += " Ελλάδα ελιά Москва мост 10 9 ２ €5 $5 a–b a-b a_b"  # noqa: RUF001


@pytest.fixture
def remove_icu(monkeypatch):
    def remove():
        monkeypatch.setitem(sys.modules, "icu", None)
        collation_named.cache_clear()

    pytest.importorskip("icu")
    yield remove
    collation_named.cache_clear()


@pytest.mark.parametrize("collation", ["en_US", "en@colCaseFirst=lower"])
def test_ascii_and_common_letters_sort_as_with_it(tmp_path, remove_icu, collation):
    def in_order():
        with civic.open(tmp_path, jobs=False, collation=collation) as db:
            return list(db.query("FOR w IN @words SORT w RETURN [w, w < 'Cote']", {"words": words}))

    chance = random.Random(1)
    alphabets = [string.printable, "aAbB -1", "eEéèêÉëoöøO"] * 700
    words = ["".join(chance.choices(letters, k=chance.randint(0, 5))) for letters in alphabets] + WORDS.split()
    expected = in_order()
    remove_icu()
    assert in_order() == expected


def test_indexes_are_built_again_and_doctor_says_so(tmp_path, remove_icu):
    query = "FOR d IN t FILTER d.w >= 'c' AND d.w LIKE 'c%' SORT d.w RETURN d.w"
    with civic.open(tmp_path, jobs=False) as db:
        db.put("t", [{"w": word} for word in WORDS.split()])
        db.create_index("t", ["w"], unique=True)
        expected = list(db.query(query))
    remove_icu()
    with civic.open(tmp_path, jobs=False) as db:
        with pytest.raises(civic.CivicError, match="unique constraint"):
            db.insert("t", {"w": "côte"})
        db.run_job("indexes")
        assert list(rows := db.query(query)) == expected == ["cote", "coté", "côte"] and rows.stats["scannedFull"] == 0
        assert "ICU is not installed" in str(db.doctor()["checks"])
    with pytest.raises(civic.CivicError, match="unknown collation"):
        civic.open(tmp_path, collation="klingon")
