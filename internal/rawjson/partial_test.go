package rawjson

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryBeginningOfJSONCanBeCompleted(t *testing.T) {
	const whole = `{"a": [1, {"b\"":"é\ud83d\ude00\n"}, [], true], "c": {"d": -1.5e3}, "e":"}"}`
	for n := 1; n <= len(whole); n++ {
		got := Complete("Here: " + whole[:n])
		require.True(t, json.Valid([]byte(got)), "%s gave %s", whole[:n], got)
		assert.NotContains(t, strings.ToLower(string(got)), "\ufffd")
		assert.Contains(t, []Value{"", "-1.5e3"}, Get(got, "c", "d"))
	}
	assert.JSONEq(t, whole, string(Complete(whole+" and so on")))
	assert.Equal(t, Value(`{"a":["x"]}`), Complete(`{"a":["x`))
	for _, none := range []string{"", "no", `"text`, "}", "1, 2"} {
		assert.Empty(t, Complete(none))
	}
}
