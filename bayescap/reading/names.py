"""What columns are called in the field. Names are compared as `key` gives them."""

import re


def key(name: str) -> str:
    """A column name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", name.casefold())


def stem(name: str) -> str:
    """The key without a unit in brackets, a number, or an ending such as 'id': 'Site ID' and 'effort_2 (s)'."""
    plain = re.sub(r"\d+$", "", key(re.sub(r"[(\[].*", "", name)))
    return re.sub(r"(?<=..)(id|no|nr|num|number|name|code)$", "", plain)


def _words(text: str) -> set[str]:
    return set(text.split())


HISTORY = _words("ch history histories capturehistory encounterhistory eh")
FREQUENCY = _words("freq frequency frequencies count counts nanimals numberofanimals")
MAYBE_FREQUENCY = _words("n number num f nb")  # could as well be a measurement
GROUP = _words("group groups grp")
ID = _words(
    "id animal animalid individual individualid ind indiv indid tag tagid tagno tagnumber pit pittag band ring eartag "
    "markid bandnumber bandno ringnumber ringno fishid"
)
OCCASION = _words("occasion occ survey session date visit day night week period capturedate")
KNOWN = HISTORY | FREQUENCY | GROUP | ID | {"lostoncapture", "timesseen"}

TIMESTAMP = _words("datetime timestamp collectdate eventdate sampledate surveydate trapdate")
YEAR, MONTH, DAY = _words("year yr yyyy"), _words("month mo mon"), _words("day dy dd dayofmonth")
CLOCK = _words("time hour timeofday capturetime")
SEASON = YEAR | _words("month session season")  # within which occasions, and a population, start again
PLACE = _words(
    "site reach section station plot grid pond lake stream river creek location locality transect web pool segment "
    "unit habitat region island sample"
)
SPECIES = _words("species spp sp spec taxon taxa scientific common")
TRAIT = SPECIES | _words("sex age stage lifestage ageclass sizeclass")  # differs among animals caught together
SAMPLE = PLACE | OCCASION | _words("quadrat stop point trap year")
LABEL = PLACE | TRAIT | SEASON | GROUP | _words("date survey visit sample")
TOTAL = _words("total totals sum grandtotal subtotal richness cumulative percent")
MEASURE = _words(
    "length len fl tl svl size mass weight wt area width depth temp temperature elevation altitude lat latitude lon "
    "long longitude easting northing ph conductivity flow cover distance"
)

TIMES_SEEN = _words("timesseen timescaught times nbcap captures ncaptures sightings detections nolocations")
PASS = _words("pass removal run haul sweep set")
CATCH = _words("catch catches removed removals")
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
SOURCE = _words("list source register registry agency datasource listname sourcename")
PERSON = ID | _words("person personid case caseid victim victimid patient patientid record recordid name")
OUTCOME = _words("caught captured capture detected detection seen present y value observed")


def is_effort(name: str) -> bool:
    return bool(re.search(r"effort|^(shock)?(seconds|secs|minutes|hours)$|^duration|^shocktime|trapnights", stem(name)))


def is_recapture(name: str) -> bool:
    """The name of a count or flag of animals that already had a mark."""
    return bool(
        re.match(r"(n|no|num|number)?(recap|recaught|retrap|(un)?marked|(un)?clipped)|marks$|tagged$", key(name))
    )


def describes_row(name: str) -> bool:
    """Whether a column plainly holds no count of animals."""
    if re.match(r"(length|weight|mass|width|depth|temp|temperature|area|elevation)(\b|_)", name.casefold()):
        return True
    return bool({stem(name), key(name)} & (LABEL | SAMPLE | MEASURE | TOTAL | ID)) or is_effort(name)
