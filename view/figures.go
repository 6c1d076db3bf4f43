package view

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
)

// A figure is a number at the head of a timeline.
type figure struct{ Value, Label string }

// Figures counts the story's own turns and calls. Its tokens are its children's too.
func (s *story) Figures() []figure {
	var turns, calls int
	var model, tools time.Duration
	for _, st := range s.Steps {
		turns, calls = max(turns, st.Number), calls+len(st.calls())
		if st.Record != nil {
			model, tools = model+st.Record.Duration, tools+busy(st.Record.Calls)
		}
	}
	all := []figure{{digits(turns), plural(turns, "turn")}, {digits(calls), plural(calls, "call")}}
	if len(s.turns()) > 0 {
		all = append(all, figure{span(model), "in the model"})
		if calls > 0 {
			all = append(all, figure{span(tools), "in tools"})
		}
	}
	if u := s.Usage; u.TotalTokens() > 0 {
		all = append(all, figure{digits(tokensIn(u)), "tokens in"}, figure{digits(tokensOut(u)), "tokens out"}, figure{hitRate(u), "from the cache"})
	}
	return all
}

// busy returns the time in which at least one of the calls ran.
func busy(calls []tooluse.CallRecord) (total time.Duration) {
	var until time.Time
	for _, c := range slices.SortedFunc(slices.Values(calls), func(a, b tooluse.CallRecord) int { return a.Began.Compare(b.Began) }) {
		if end := c.Began.Add(c.Duration); end.After(until) {
			total, until = total+min(c.Duration, end.Sub(until)), end
		}
	}
	return total
}

func tokensIn(u tooluse.Usage) int  { return u.InputTokens + cached(u) + u.ExtraInputTokens }
func tokensOut(u tooluse.Usage) int { return u.OutputTokens + u.ExtraOutputTokens }

// A share is the tokens of one kind. Its Class is a class in the page.
type share struct {
	Class, Label string
	Tokens       int
}

func shares(u tooluse.Usage) []share {
	read, written := u.CacheReadTokens+u.ExtraCacheReadTokens, u.CacheWriteTokens+u.ExtraCacheWriteTokens
	return slices.DeleteFunc([]share{
		{"read", "read from the cache", read},
		{"written", "written to the cache", written},
		{"plain", "not cached", tokensIn(u) - read - written},
		{"out", "out", tokensOut(u)},
	}, func(s share) bool { return s.Tokens <= 0 })
}

func breakdown(u tooluse.Usage) string {
	var parts []string
	for _, s := range shares(u) {
		parts = append(parts, digits(s.Tokens)+" "+s.Label)
	}
	return strings.Join(parts, ", ")
}

// hitRate rounds down, so that 100% means all.
func hitRate(u tooluse.Usage) string {
	return strconv.Itoa(100*(u.CacheReadTokens+u.ExtraCacheReadTokens)/max(tokensIn(u), 1)) + "%"
}

// digits writes n with commas.
func digits(n int) string {
	s := strconv.Itoa(n)
	for i := len(s) - 3; i > 0 && s[i-1] != '-'; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

func count(n int, noun string) string { return digits(n) + " " + plural(n, noun) }

func plural(n int, noun string) string {
	if n == 1 {
		return noun
	}
	return noun + "s"
}

func span(d time.Duration) string {
	switch {
	case d < time.Millisecond:
		return "<1 ms"
	case d < time.Second:
		return fmt.Sprint(d.Milliseconds(), " ms")
	case d < 2*time.Minute:
		return fmt.Sprintf("%.1f s", d.Seconds())
	case d < 2*time.Hour:
		return strings.TrimSuffix(fmt.Sprintf("%.1f", d.Minutes()), ".0") + " min"
	}
	return fmt.Sprintf("%.1f h", d.Hours())
}

func stamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// Name is the step's heading.
func (s *step) Name() string {
	switch s.Role {
	case tooluse.RoleAssistant:
		return fmt.Sprint("Turn ", s.Number)
	case tooluse.RoleUser:
		return "User"
	case tooluse.RoleSystem:
		return "System"
	}
	return fmt.Sprintf("Role %q", s.Role)
}

// An excerpt is a text in two pieces: what is shown at first, and the rest.
type excerpt struct{ Head, Rest string }

// excerptOf keeps about that many lines in the head, and does not fold away only a little.
func excerptOf(text string, lines int) excerpt {
	const lineLength = 64
	text = strings.TrimRight(text, "\r\n")
	used, column := 0, 0
	for i, r := range text {
		if column++; r == '\n' || column > lineLength {
			used, column = used+1, 0
		}
		if used < lines {
			continue
		}
		if rest := strings.TrimPrefix(text[i:], "\n"); len(rest) > 2*lineLength || strings.Count(rest, "\n") > 1 {
			return excerpt{strings.TrimSuffix(text[:i], "\r"), rest}
		}
		break
	}
	return excerpt{Head: text}
}

// More says how much the rest is.
func (e excerpt) More() string {
	if lines := strings.Count(e.Rest, "\n"); lines > 0 {
		return count(lines+1, "more line")
	}
	return count(len(e.Rest), "more byte")
}

// How many lines of a message, and of an input or a result, are shown at first.
const (
	proseLines = 60
	codeLines  = 8
)

// Excerpt returns the part's text.
func (p part) Excerpt() excerpt {
	if p.Kind == kindProse {
		return excerptOf(p.Text, proseLines)
	}
	return excerptOf(p.Text, codeLines)
}

// Excerpt returns the field's value.
func (f field) Excerpt() excerpt { return excerptOf(f.Value, codeLines) }
