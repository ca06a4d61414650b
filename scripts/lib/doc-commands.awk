# Turns a page of the manual into a shell script that runs its commands. scripts/test-docs says which.

function quoted(text) {
    gsub(/'/, "'\\''", text)
    return "'" text "'"
}

function emit(command) {
    if (match(command, /# exits [0-9]+$/))
        command = "exits " substr(command, RSTART + 8) " " quoted(command)
    print command
}

!inside && /^<!-- file: .* -->$/ { file = $3; next }
!inside && /^<!-- run by: .* -->$/ { elsewhere = 1; next }
!inside && /^<!-- needs: .* -->$/ {
    gsub(/^<!-- needs: | -->$/, "")
    print "need_packages " $0
    next
}

!inside && /^ *```/ {
    inside = 1
    indent = index($0, "`")
    language = substr($0, indent + 3)
    runs = !elsewhere && file == "" && language ~ /^(sh|bash|shell|console)$/
    if (file != "") print "mkdir -p \"$(dirname " quoted(file) ")\"; cat >" quoted(file) " <<'END OF FILE'"
    first = 1
    next
}

inside && /^ *```$/ {
    if (file != "") print "END OF FILE"
    inside = elsewhere = continued = 0
    file = ""
    next
}

inside {
    line = substr($0, indent)
    if (first && line ~ /^(\$ )?# Not run by the tests: /) runs = 0
    first = 0
    if (file != "") print line
    else if (runs && (language != "console" || continued || sub(/^\$ /, "", line))) {
        emit(line)
        continued = line ~ /\\$/
    }
}
