# Reads `objdump -dC --no-show-raw-insn` of an AArch64 libvsync.so that has v0 symbol names. Counts
# the barrier instructions in both builds of each lock, and fails unless they differ as they should.

function fail(message) {
    print "FAILED: " message
    failures++
}

function need_more_in_sc(lock, instruction) {
    if (count[lock, "optimized", instruction] >= count[lock, "sc", instruction])
        fail(lock " has no more " instruction " in the sc build than in the optimized one")
}

# A lock is known by its generic types: Gate<Mcs<Native>> is "Gate Mcs".
function lock_of(symbol,    name, word) {
    while (match(symbol, /[A-Z][A-Za-z]*<|, true>/)) {
        word = substr(symbol, RSTART, RLENGTH - 1)
        symbol = substr(symbol, RSTART + RLENGTH)
        if (word ~ /^(DefaultMutex|MutexParts)$/) word = "AdaptiveMutex"
        if (word ~ /^[A-Z]/ && word !~ /^(ChosenMutex|Served|Native|Attached|Direct)$/) name = name " " word
        if (word == ", true") name = name " (test first)"
    }
    return substr(name, 2)
}

/>:$/ {
    routine = lock = ""
    if ($2 ~ /^<__aarch64_/) routine = substr($2, 1, length($2) - 1)
    if ($0 !~ /native::Native/) next
    lock = lock_of($0)
    build = $0 ~ /Native<true>/ ? "sc" : "optimized"
    if ($0 ~ /Operations>::/ && !(lock in listed)) listed[order[++locks] = lock] = 1
    next
}

# A read-modify-write is a call to a routine that holds both the ARMv8.1 instruction and the
# exclusive pair. The pair tells its ordering.
routine && $2 ~ /^(lda?xr|stl?xr)[bh]?$/ {
    sub(/[bh]$/, "", $2)
    pair[routine] = pair[routine] (pair[routine] ? ";" : "") toupper($2)
}
lock && $2 ~ /^bl?$/ && $NF ~ /^<__aarch64_/ { calls[lock, build, $NF]++ }
lock && $2 ~ /^(ldar|stlr|dmb)/ { count[lock, build, toupper(substr($2, 1, 4))]++ }

END {
    for (call in calls) {
        split(call, part, SUBSEP)
        count[part[1], part[2], pair[part[3]]] += calls[call]
        # Statistics, which order nothing in either build, stay relaxed.
        if (part[2] == "sc" && pair[part[3]] !~ /^(LDAXR;STLXR|LDXR;STXR)$/)
            fail("the sc build of " part[1] " calls " part[3])
    }

    columns = split("LDAR STLR DMB LDAXR;STLXR LDAXR;STXR LDXR;STLXR LDXR;STXR", column, " ")
    printf "%-40s", "instructions, optimized/sc"
    for (c = 1; c <= columns; c++) printf " %11s", column[c]
    print ""
    for (l = 1; l <= locks; l++) {
        lock = order[l]
        printf "%-40s", lock
        for (c = 1; c <= columns; c++)
            printf " %11s", (count[lock, "optimized", column[c]] + 0) "/" (count[lock, "sc", column[c]] + 0)
        print ""
        need_more_in_sc(lock, "LDAXR;STLXR")
    }

    # The paper's example, TTAS, spins on a plain LDR and takes the lock with an acquire swap.
    lock = "Spinning (test first)"
    need_more_in_sc(lock, "LDAR")
    if (!count[lock, "optimized", "LDAXR;STXR"] || count[lock, "optimized", "LDAXR;STLXR"])
        fail("TTAS does not take the lock with LDAXR;STXR")
    need_more_in_sc("AdaptiveMutex", "LDAR")
    need_more_in_sc("AdaptiveRwLock", "STLR")
    exit failures > 0
}
