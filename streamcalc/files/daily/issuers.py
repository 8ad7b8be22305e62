"""Who issued a bond, from its JSE code. The daily file does not say, so this table is our own reading."""

import re

from streamcalc.files.daily.rows import Row
from streamcalc.pricing.bond import IssuerClass

GOVERNMENT = "Republic of South Africa"
_LETTERS: dict[IssuerClass, dict[str, str]] = {  # the letters that open each issuer's codes
    "state_owned": {
        "ACSA": "AIR AIRF AIRL",
        "DBSA": "DV DVF DVFB DVFC",
        "Eskom": "ES EL ECN",
        "IDC": "IDC IDCG",
        "Land Bank": "LBK",
        "Rand Water": "RW RWL",
        "SANRAL": "HWAY HWF NRA SZ",
        "Transnet": "TN TNF TNI",
        "Umgeni Water": "UG",
    },
    "municipal": {
        "Cape Town": "CCT",
        "Ekurhuleni": "EMM",
        "eThekwini": "ETK",
        "Johannesburg": "COJ COJG",
        "Tshwane": "COT",
    },
    "financial": {
        "Absa": "ABCPI ABF ABFN ABGN ABN ABS ABSI AGL AGLG AGT ASC ASN",
        "Capitec": "CBL",
        "Discovery": "DSY",
        "FirstRand": "FRB FRBI FRBZ FRC FRI FRJ FRS FRX",
        "Investec": "IBL INLV IV IVC IVZ",
        "Liberty": "LGL",
        "Momentum": "MMIG MML",
        "Nedbank": "NBG NBK NBKB NCLN NGL NGLT NGT NI NILB NN NNF",
        "Old Mutual": "OML",
        "Sanlam": "SLI",
        "Santam": "SNT",
        "Standard Bank": "CLN SBN SBS SBSI SBSS SBT SSN SST",
    },
}
_ISSUERS = {
    letters: (issuer, issuer_class)
    for issuer_class, issuers in _LETTERS.items()
    for issuer, codes in issuers.items()
    for letters in codes.split()
}
UNKNOWN_CLASS: IssuerClass = "non_financial"


def issuer_of(row: Row) -> tuple[str, IssuerClass]:
    """An unknown issuer is called by the letters of its codes, and is never taken for the government."""
    by_dealers = re.match("(?i)PD call|benchmark", row.method)  # only the government has primary dealers
    if re.fullmatch(r"R\d{3,4}|(I|RN|RS)20\d\d", row.code) or (by_dealers and not row.companion):
        return GOVERNMENT, "government"
    letters = re.split(r"\d", row.code)[0] or row.code
    return _ISSUERS.get(letters, (letters, UNKNOWN_CLASS))
