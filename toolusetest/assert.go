package toolusetest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/tooluse/tooluse"
)

// AssertCalled checks that the model called the tool. Like the other assertions,
// it reports whether that holds, and if not fails the test with a transcript.
func AssertCalled(tb testing.TB, history []tooluse.Message, tool string) bool {
	tb.Helper()
	t := readTranscript(history)
	return t.expect(tb, t.hasCall(func(c *toolCall) bool { return c.name == tool }), "a call of %s", tool)
}

// AssertInput checks that some call of the tool had this input. Objects in the
// input may have more fields than those in wantJSON.
func AssertInput(tb testing.TB, history []tooluse.Message, tool, wantJSON string) bool {
	tb.Helper()
	if !json.Valid([]byte(wantJSON)) {
		tb.Errorf("toolusetest: the wanted input of %s is not JSON: %s", tool, wantJSON)
		return false
	}
	t, want := readTranscript(history), decode([]byte(wantJSON))
	found := t.hasCall(func(c *toolCall) bool { return c.name == tool && covers(decode(c.input), want) })
	return t.expect(tb, found, "a call of %s with input %s", tool, wantJSON)
}

// AssertParallel checks that one turn called all these tools. Repeat a name to
// ask for several calls of it. With no names, any two calls in one turn will do.
func AssertParallel(tb testing.TB, history []tooluse.Message, tools ...string) bool {
	tb.Helper()
	t, found := readTranscript(history), false
	for turn := range t.turns {
		missing, calls := slices.Clone(tools), 0
		for _, c := range t.calls {
			if c.turn != turn {
				continue
			}
			calls++
			if i := slices.Index(missing, c.name); i >= 0 {
				missing = slices.Delete(missing, i, i+1)
			}
		}
		found = found || calls > 1 && len(missing) == 0
	}
	return t.expect(tb, found, "parallel calls %v in one turn", tools)
}

// AssertOrder checks that the model called these tools one after another, each in
// a later turn than the last, so that it had seen the result. Other calls may
// come between.
func AssertOrder(tb testing.TB, history []tooluse.Message, first string, then ...string) bool {
	tb.Helper()
	t, tools := readTranscript(history), append([]string{first}, then...)
	missing, turn := tools, -1
	for _, c := range t.calls {
		if len(missing) > 0 && c.name == missing[0] && c.turn > turn {
			missing, turn = missing[1:], c.turn
		}
	}
	return t.expect(tb, len(missing) == 0, "calls of %s, each in a later turn", strings.Join(tools, ", then "))
}

// AssertRecovered checks that a call of the tool failed, and that after its last
// failure a call in a later turn succeeded: of the same tool, or of one of the
// alternatives.
func AssertRecovered(tb testing.TB, history []tooluse.Message, tool string, alternatives ...string) bool {
	tb.Helper()
	t, failedIn := readTranscript(history), -1
	for _, c := range t.calls {
		if c.name == tool && c.failed() {
			failedIn = c.turn
		}
	}
	if failedIn < 0 {
		return t.expect(tb, false, "a failed call of %s to recover from", tool)
	}
	remedies := append([]string{tool}, alternatives...)
	found := t.hasCall(func(c *toolCall) bool { return c.turn > failedIn && c.succeeded() && slices.Contains(remedies, c.name) })
	return t.expect(tb, found, "a successful call of %s after the failure in turn %d", strings.Join(remedies, " or "), failedIn+1)
}

// AssertAsked checks that the model met the user's latest message with a question,
// and not by calling the tool on a guess. Its last turn must call nothing and must
// contain a question mark and, in any letter case, each of the words.
func AssertAsked(tb testing.TB, history []tooluse.Message, tool string, words ...string) bool {
	tb.Helper()
	t := readTranscript(history)
	last := len(t.turns) - 1
	if last < 0 || t.hasCall(func(c *toolCall) bool {
		return c.turn == last || c.name == tool && t.turns[c.turn].prompt == t.turns[last].prompt
	}) {
		return t.expect(tb, false, "a question in place of a call of %s", tool)
	}
	text := strings.ToLower(t.turns[last].text)
	lacksWord := slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(text, strings.ToLower(w)) })
	return t.expect(tb, strings.ContainsAny(text, "?？؟"), "a question in the last turn") &&
		t.expect(tb, !lacksWord, "a question that mentions %q", words)
}

func (t transcript) expect(tb testing.TB, ok bool, format string, args ...any) bool {
	tb.Helper()
	if !ok {
		tb.Errorf("toolusetest: want %s; the conversation has:\n%s", fmt.Sprintf(format, args...), t)
	}
	return ok
}

func decode(data []byte) (v any) {
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	_ = dec.Decode(&v) // a call with no input matches nothing
	return v
}

// covers reports whether two JSON values are equal, but for more fields in got.
func covers(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		fields, ok := got.(map[string]any)
		for key, value := range want {
			field, has := fields[key]
			ok = ok && has && covers(field, value)
		}
		return ok
	case []any:
		items, ok := got.([]any)
		return ok && slices.EqualFunc(items, want, covers)
	case json.Number:
		number, _ := got.(json.Number)
		a, aOK := new(big.Rat).SetString(number.String())
		b, bOK := new(big.Rat).SetString(want.String())
		return aOK && bOK && a.Cmp(b) == 0
	}
	return got == want
}
