package rawjson_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/internal/corpus"
	"github.com/tooluse/tooluse/internal/rawjson"
)

func decode(t *testing.T, s string) any {
	t.Helper()
	dec := json.NewDecoder(strings.NewReader(s))
	dec.UseNumber()
	var v any
	require.NoError(t, dec.Decode(&v))
	return v
}

// walk decodes with the package under test alone.
func walk(raw rawjson.Value) any {
	switch {
	case rawjson.IsObject(raw):
		m := map[string]any{}
		for k, v := range rawjson.Members(raw) {
			m[k] = walk(v)
		}
		return m
	case rawjson.IsArray(raw):
		a := []any{}
		for v := range rawjson.Elements(raw) {
			a = append(a, walk(v))
		}
		return a
	case rawjson.IsString(raw):
		return rawjson.Unquote(raw)
	case raw == "true", raw == "false":
		return raw == "true"
	case raw == "null":
		return nil
	}
	return json.Number(raw)
}

func agreeWithEncodingJSON(t *testing.T, s string) {
	t.Helper()
	got, err := rawjson.Canonical(s)
	if errors.Is(err, rawjson.ErrTooDeep) {
		return
	}
	require.Equal(t, json.Valid([]byte(s)), err == nil, "error: %v", err)
	if err != nil {
		return
	}
	want := decode(t, s)
	require.Equal(t, want, decode(t, string(got)))
	require.Equal(t, want, walk(got))

	escaped, err := json.MarshalIndent(json.RawMessage(got), "", "\t")
	require.NoError(t, err)
	require.Equal(t, want, walk(rawjson.Value(escaped)))
	again, err := rawjson.Canonical(string(escaped))
	require.NoError(t, err)
	require.Equal(t, got, again)
}

func FuzzCanonical(f *testing.F) {
	for _, s := range []string{
		`{}`, ` [1, -0.5e+3 ,true,null] `, `{"a\"":"\\","b":{"c":[[]]}}`, `"\u003c<\u2028\\u003c"`, `"\ud83d\ude00\ud83d"`,
		"\"\xff\"", `{"a":1,}`, `01`, `"\x"`, `[1 2]`, `{"q":1}}`, `9007199254740993`, ``, `"12345678\"12345678\\"`,
	} {
		f.Add(s)
	}
	f.Fuzz(agreeWithEncodingJSON)
}

func FuzzStrings(f *testing.F) {
	for _, s := range []string{"", "plain text of some length", "a\"b\\c\n\x00\x7f", "é日本\xff<>", `\ud83d\ude00"x`, `\t \u0020`} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		want, quoted := string([]rune(s)), rawjson.Quote(s)
		require.Equal(t, want, decode(t, string(quoted)))
		require.Equal(t, quoted, rawjson.Value(rawjson.AppendString(nil, s)))
		require.Equal(t, strings.TrimSpace(want) == "", rawjson.Blank(quoted, unicode.IsSpace))
		canonical, err := rawjson.Canonical(string(quoted))
		require.NoError(t, err)
		require.Equal(t, quoted, canonical)

		if text, rest, ok := rawjson.CutString(nil, []byte(s)); ok {
			require.Equal(t, decode(t, `"`+s[:len(s)-len(rest)]), string(text))
		}
	})
}

func TestRecordedJSONReadsAsWithEncodingJSON(t *testing.T) {
	for _, rec := range corpus.Recordings(t) {
		for _, ex := range rec.Exchanges {
			if !ex.Streamed() {
				agreeWithEncodingJSON(t, ex.Response.Body)
			}
		}
	}
}

func TestDepthLimit(t *testing.T) {
	nest := func(n int) string { return strings.Repeat("[", n) + strings.Repeat("]", n) }
	_, err := rawjson.Canonical(nest(1000))
	require.NoError(t, err)
	_, err = rawjson.Canonical(nest(1001))
	require.ErrorIs(t, err, rawjson.ErrTooDeep)
}

func TestEdits(t *testing.T) {
	const obj = `{"a":1,"b":{"c":"x"},"d":[2]}`
	require.Equal(t, "x", rawjson.String(obj, "b", "c"))
	require.Empty(t, rawjson.Get(obj, "a", "c"))
	require.Equal(t, rawjson.Value(`{"a":1,"b":0,"d":[2]}`), rawjson.Set(obj, "b", "0"))
	require.Equal(t, rawjson.Value(`{"k":0}`), rawjson.Set("{}", "k", "0"))
	require.Equal(t, rawjson.Value(`{"b":{"c":"x"},"d":[2]}`), rawjson.Delete(obj, "a"))
	require.Equal(t, rawjson.Value(`{"a":1,"b":{"c":"x"}}`), rawjson.Delete(obj, "d"))
	require.Equal(t, rawjson.Value(`{}`), rawjson.Delete(`{"a":1,"a":2}`, "a"))
}
