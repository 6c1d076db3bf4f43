package toolusetest_test

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

// A spy collects the failures that would fail a test.
type spy struct {
	testing.TB
	failures string
}

func (s *spy) Errorf(format string, args ...any) { s.failures += fmt.Sprintf(format, args...) }

func (s *spy) take() (failures string) {
	failures, s.failures = s.failures, ""
	return failures
}

const trip = `[
{"role":"user","content":"Plan a trip."},
{"role":"assistant","content":[
	{"type":"tool_use","id":"a","name":"weather","input":{"city":"Olso"}},
	{"type":"tool_use","id":"b","name":"trains","input":{"to":{"city":"Oslo","id":9007199254740993},"seats":[1.0,2]}}]},
{"role":"user","content":[
	{"type":"tool_result","tool_use_id":"a","is_error":true,"content":[{"type":"text","text":"no such city"}]},
	{"type":"tool_result","tool_use_id":"b","is_error":true,"content":"on strike"}]},
{"role":"assistant","content":[{"type":"tool_use","id":"c","name":"weather","input":{"city":"Oslo"}}]},
{"role":"user","content":[{"type":"tool_result","tool_use_id":"c","content":"cold"}]},
{"role":"assistant","content":"Which Date shall I book?"},
{"role":"user","content":"Never mind."},
{"role":"assistant","content":"Fine."},
{"role":"user","content":"And the weather?"},
{"role":"assistant","content":"Where?"}]`

func TestAssertionsPassAndFail(t *testing.T) {
	var all []tooluse.Message
	require.NoError(t, json.Unmarshal([]byte(trip), &all))
	h, tb := all[:6], &spy{TB: t}
	passes := func(ok bool) {
		t.Helper()
		assert.True(t, ok)
		assert.Empty(t, tb.take())
	}
	fails := func(ok bool, want string) {
		t.Helper()
		assert.False(t, ok)
		assert.Contains(t, tb.take(), want)
	}

	passes(toolusetest.AssertCalled(tb, h, "trains"))
	fails(toolusetest.AssertCalled(tb, h, "book"), `turn 1: called weather {"city":"Olso"}, which failed: "no such city"`)
	fails(toolusetest.AssertCalled(tb, nil, "book"), "has not replied")

	passes(toolusetest.AssertInput(tb, h, "weather", `{"city":"Oslo"}`))
	passes(toolusetest.AssertInput(tb, h, "trains", `{"seats":[1,2],"to":{"id":9007199254740993}}`))
	for _, input := range []string{`{"city":"Oslo"}`, `{"to":{"id":9007199254740992}}`, `{"seats":[1]}`, `{"from":null}`, `{"to":"Oslo"}`} {
		fails(toolusetest.AssertInput(tb, h, "trains", input), "with input "+input)
	}
	fails(toolusetest.AssertInput(tb, h, "trains", `{`), "not JSON")

	passes(toolusetest.AssertParallel(tb, h))
	passes(toolusetest.AssertParallel(tb, h, "trains", "weather"))
	fails(toolusetest.AssertParallel(tb, h, "weather", "weather"), "in one turn")
	fails(toolusetest.AssertParallel(tb, h[3:]), "in one turn")

	passes(toolusetest.AssertOrder(tb, h, "trains", "weather"))
	fails(toolusetest.AssertOrder(tb, h, "weather", "trains"), "weather, then trains")

	passes(toolusetest.AssertRecovered(tb, h, "weather"))
	passes(toolusetest.AssertRecovered(tb, h, "trains", "weather"))
	fails(toolusetest.AssertRecovered(tb, h, "trains"), "after the failure in turn 1")
	fails(toolusetest.AssertRecovered(tb, h[:4], "weather"), "a successful call")
	fails(toolusetest.AssertRecovered(tb, h[3:], "weather"), "to recover from")

	passes(toolusetest.AssertAsked(tb, h, "book", "date"))
	passes(toolusetest.AssertAsked(tb, all, "weather"))
	fails(toolusetest.AssertAsked(tb, h, "book", "seat"), "mentions")
	fails(toolusetest.AssertAsked(tb, h, "weather"), "in place of a call of weather")
	fails(toolusetest.AssertAsked(tb, all[:8], "book"), "a question in the last turn")
	fails(toolusetest.AssertAsked(tb, nil, "book"), "has not replied")
}
