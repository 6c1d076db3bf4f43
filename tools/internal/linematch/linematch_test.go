package linematch_test

import (
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/internal/linematch"
)

func TestFindsTheLinesThatRegexpDoes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	some := func(n int, parts ...string) string {
		var s strings.Builder
		for range 1 + rng.IntN(n) {
			s.WriteString(parts[rng.IntN(len(parts))])
		}
		return s.String()
	}
	matched := 0
	for range 20_000 {
		pattern := some(5, "a", "Z", "k", "S", "é", "aZ@", "(aa|Zk)", "|", "?", "*", "+", "{2}", "{0,1}", ".", "^", "$", `\b`, "[aZ]", "(?i)", "\ufffd")
		ignoreCase := rng.IntN(3) == 0
		re, err := regexp.Compile(map[bool]string{true: "(?i)"}[ignoreCase] + pattern)
		p, ownErr := linematch.Compile(pattern, false, ignoreCase)
		if err != nil || ownErr != nil {
			continue
		}
		text := some(30, "a", "a", "A", "z", "Z", "k", "K", "s", "@", "`", "é", "É", " ", "\n", "\r\n", "\xff") + some(1, "", "", "", "\u212a", "\u017f")
		var want, got []string
		for line := range strings.Lines(text) {
			if line = strings.TrimRight(line, "\r\n"); re.MatchString(line) {
				want = append(want, line)
			}
		}
		for line := range p.Lines([]byte(text)) {
			got = append(got, text[line.Start:line.End])
		}
		require.Equal(t, want, got, "%q in %q, ignoring case: %v", pattern, text, ignoreCase)
		matched += len(got)
	}
	require.Greater(t, matched, 10_000)
}
