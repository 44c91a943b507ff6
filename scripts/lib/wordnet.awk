# Reads WordNet's index.noun and then data.noun, and prints the links between nouns for COPY.
# A sense is named by its first word and that word's sense number, as in dog.n.01.

function hex(digits) {
  return (index("0123456789abcdef", substr(digits, 1, 1)) - 1) * 16 + index("0123456789abcdef", substr(digits, 2, 1)) - 1
}

BEGIN {
  OFS = "\t"
  kind["@"] = kind["@i"] = "is a"
  kind["~"] = kind["~i"] = "has kind"
  kind["#m"] = kind["#p"] = kind["#s"] = "is part of"
  kind["%m"] = kind["%p"] = kind["%s"] = "has part"
}

/^ / { next }

NR == FNR {
  for (i = 1; i <= $3; i++) sense[$1, $(NF - $3 + i)] = i
  next
}

{
  word = tolower($5)
  name[$1] = sprintf("%s.n.%02d", word, sense[word, $1])
  at = 5 + 2 * hex($4)
  for (i = 0; i < $at; i++) {
    pointer = at + 1 + 4 * i
    if ($pointer in kind && $(pointer + 2) == "n") {
      from[++links] = $1
      to[links] = $(pointer + 1)
      relation[links] = kind[$pointer]
    }
  }
}

END {
  for (i = 1; i <= links; i++) print name[from[i]], name[to[i]], relation[i]
}
