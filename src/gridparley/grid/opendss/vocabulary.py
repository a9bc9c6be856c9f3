"""What a .dss script may say. Whatever is not listed here is refused."""


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# In OpenDSS's own order, since an abbreviation means the first name that it begins.
COMMANDS = _words("""
    new edit more m ~ select save show solve enable disable plot reset compile set dump open close
    redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init
    export fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses
    cktlosses allocateloads formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc
    puvoltages varvalues varnames buscoords makebuslist makeposseq reduce interpolate alignfile top
    rotate vdiff summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd
    estimate reconductor addbusmarker uuids setloadandgenkv cvrtloadshapes nodediff rephase setbusxy
    updatestorage obfuscate latlongcoords batchedit pstcalc variable reprocessbuses clearbusmarkers
    relcalc var cleanup finishtimestep nodelist connect disconnect remove exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall
""")
PLAIN_COMMANDS = _words("""
    calcvoltagebases setkvbase buildy init makebuslist reprocessbuses setloadandgenkv
""")
REPORTING_COMMANDS = _words("""
    save show plot reset dump help quit ? panel sample about get export fileedit voltages currents
    powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses formedit totals classes
    userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames interpolate alignfile top
    rotate vdiff summary di_plot comparecases yearlycurves visualize closedi doscmd addbusmarker
    uuids cvrtloadshapes nodediff pstcalc variable clearbusmarkers relcalc cleanup nodelist
    exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords
""")

OPTIONS = _words("""
    type element hour sec year frequency stepsize mode random number time class object circuit
    editor tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu
    emergvmaxpu %mean %stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock
    ueweight lossweight ueregs lossregs voltagebases algorithm trapezoidal autobuslist controlmode
    tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel pricesignal
    pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist reduceoption
    demandinterval %normal diverbose casename markercode nodewidth log recorder overloadreport
    voltexceptionreport cfactors showexport numallociterations defaultbasefrequency markswitches
    switchmarkercode daisysize marktransformers transmarkercode transmarkersize loadshapeclass
    earthmodel querylog markcapacitors markregulators markpvsystems markstorage capmarkercode
    regmarkercode pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize
    storemarkersize neglectloady markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode relaymarkersize
    sampleenergymeters miniterations eventlogdefault longlinecorrection showreports
""")
# The other options concern reports, plots and studies over time, and are dropped.
KEPT_OPTIONS = _words("""
    frequency tolerance maxiterations loadmodel loadmult voltagebases algorithm controlmode genmult
    allocationfactors basefrequency maxcontroliter cfactors defaultbasefrequency earthmodel
    longlinecorrection
""")
REFUSED_OPTIONS = _words("type element class object circuit %normal")
# These are dropped at their usual values, and refused at any other.
USUAL_VALUES = {"year": ("0", "1"), "allowduplicates": ("n", "f"), "cktmodel": ("m",)}

KEPT_CLASSES = _words("""
    circuit vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer
    xfmrcode regcontrol capacitor capcontrol reactor load generator pvsystem storage xycurve
    swtcontrol fuse relay recloser tcc_curve
""")
METER_CLASSES = _words("monitor energymeter sensor")
# A snapshot does not use these, but other elements name them, so each leaves a stand-in.
STAND_INS = {
    "loadshape": "npts=1 interval=1 mult=[1]",
    "tshape": "npts=1 interval=1 temp=[25]",
    "priceshape": "npts=1 interval=1 price=[0]",
    "growthshape": "npts=1 year=[1] mult=[1]",
    "spectrum": "numharm=1 harmonic=[1] %mag=[100] angle=[0]",
}
# Properties that load a library, read a file or write a trace.
GUARDED_PROPERTIES = {
    "generator": _words("usermodel shaftmodel debugtrace"),
    "pvsystem": _words("usermodel debugtrace"),
    "storage": _words("usermodel dynadll debugtrace"),
    "capcontrol": _words("usermodel"),
    "regcontrol": _words("debugtrace"),
    "relay": _words("debugtrace"),
    "xycurve": _words("csvfile sngfile dblfile"),
}


def spelled_out(word: str, names: tuple[str, ...]) -> str | None:
    word = word.lower()
    if word in names:
        return word
    return next((name for name in names if word and name.startswith(word)), None)
