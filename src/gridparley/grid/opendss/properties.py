"""What becomes of each property of an element. Whatever is not listed here is named in a note."""

from gridparley.grid.opendss.vocabulary import split_words

_IMPEDANCES = "r1 x1 r0 x0 c1 c0 b1 b0 rmatrix xmatrix cmatrix rg xg rho units normamps"
_WIRE = "rdc rac runits gmrac gmrunits radius radunits diam capradius normamps"
_CABLE = f"{_WIRE} epsr inslayer diains diacable"
_WINDINGS = """
    phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps %rs xhl xht xlt x12 x13
    x23 xscarray %loadloss %noloadloss %imag normhkva maxtap mintap numtaps ppm_antifloat
"""
_CUSTOMER = "phases bus1 conn kv kvar kva pf model vminpu vmaxpu"
_INVERTER = f"""
    {_CUSTOMER} %cutin %cutout effcurve balanced limitcurrent varfollowinverter wattpriority
    pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs %r %x
"""
_HONOURED = {
    "vsource": """
        bus1 bus2 basekv pu frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 z1 z0 z2
        puz1 puz0 puz2 basemva sequence model puzideal
    """,
    "line": f"""
        {_IMPEDANCES} bus1 bus2 linecode length phases switch geometry spacing wires cncables
        tscables earthmodel
    """,
    "linecode": f"{_IMPEDANCES} nphases kron neutral",
    "linegeometry": """
        nconds nphases cond wire x h units normamps reduce spacing wires cncable tscable cncables
        tscables
    """,
    "linespacing": "nconds nphases x h units",
    "wiredata": _WIRE,
    "cndata": f"{_CABLE} k diastrand gmrstrand rstrand",
    "tsdata": f"{_CABLE} diashield tapelayer tapelap",
    "transformer": f"{_WINDINGS} bus buses bank xfmrcode leadlag",
    "xfmrcode": _WINDINGS,
    "regcontrol": """
        transformer winding vreg band ptratio ctprim r x bus reversible revvreg revband revr revx
        maxtapchange tapwinding vlimit ptphase revthreshold revneutral remoteptratio tapnum reset
        ldc_z rev_z cogen
    """,
    "capacitor": "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps",
    "reactor": """
        bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh
        normamps
    """,
    "load": f"""
        {_CUSTOMER} kw rneut xneut status vminnorm vlowpu xfkva allocationfactor cvrwatts cvrvars
        kwh kwhdays cfactor zipv
    """,
    "generator": f"{_CUSTOMER} kw mva status balanced dispmode dispvalue forceon",
    "pvsystem": f"{_INVERTER} irradiance pmpp %pmpp temperature p-tcurve",
    "storage": f"""
        {_INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge %charge
        %idlingkw
    """,
    "xycurve": "npts points yarray xarray x y xshift yshift xscale yscale",
}
HONOURED = {kind: split_words(f"{own} basefreq enabled like") for kind, own in _HONOURED.items()}

# They act in the base case and are then held, as one note says for all their properties.
HELD_CLASSES = split_words("capcontrol swtcontrol fuse relay recloser")

# Labels, reliability, heating, harmonics, dynamics and delays, and the angle of the whole circuit.
WITHOUT_EFFECT = split_words("""
    class sub subname linetype numcust relweight faultrate pctperm repair thermal n m flrise hsrise
    spectrum scantype xrconst core rdcohms %seriesrl puxharm xrharm xd xdp xdpp xrdp h d kvdc kp
    pitol safevoltage safemode delay tapdelay revdelay inversetime eventlog angle
""")

PER_PHASE_ONLY = split_words("sequence z2 puz2 rneut xneut leadlag ptphase")

# OpenDSS sizes its arrays by these.
MOST_COUNTS = {
    **dict.fromkeys(split_words("phases nphases nconds windings"), 100),
    **dict.fromkeys(split_words("numsteps seasons shots"), 1_000),
    "npts": 100_000,
}
