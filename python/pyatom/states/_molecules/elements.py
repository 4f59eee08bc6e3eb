"""The names of elements and of molecules."""

from collections import Counter

from pyatom.states._molecules.determinants import Determinants

# By atomic number.
SYMBOLS = """X H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge
As Se Br Kr Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy
Ho Er Tm Yb Lu Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm
Md No Lr Rf Db Sg Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og""".split()  # noqa: SIM905
ATOMS, MOLECULES = (*SYMBOLS[1:19],), ("H2", "LiH", "N2", "H2O", "NH3", "CH4", "C2H4")
READY_MADE = ATOMS + MOLECULES
# Without carbon, these are written after hydrogen, and all the others before it.
_ELECTRONEGATIVE = ("Te", "Se", "S", "O", "I", "Br", "Cl", "F")


def formula(determinants: Determinants) -> str:
    """Return the formula, with any charge, as in "H2O", "CH3+" and "O^2-"."""
    centres = determinants.centres
    counts = Counter(SYMBOLS[number] for number in centres.numbers[centres.charges > 0])
    ranks = {"C": -2, "H": -1} if "C" in counts else {"H": 1} | dict.fromkeys(_ELECTRONEGATIVE, 2)
    order = sorted(counts, key=lambda symbol: (ranks.get(symbol, 0), symbol))
    text = "".join(f"{own}{counts[own] if counts[own] > 1 else ''}" for own in order)
    charge = round(float(centres.charges.sum())) - sum(determinants.electrons)
    return text + f"^{abs(charge)}" * (abs(charge) > 1) + "+" * (charge > 0) + "-" * (charge < 0)
