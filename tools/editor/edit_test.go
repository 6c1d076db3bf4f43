package editor_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse/tools/editor"
)

func TestEditsWriteTheseBytes(t *testing.T) {
	for _, c := range []struct {
		name, before string
		in           input
		after        string
	}{
		{"tabs", "all:\n\techo a\n", replace("f", "all", "x"), "x:\n\techo a\n"},
		{"CRLF", "a\r\nb\r\n", replace("f", "a\nb", "x\ny\nz"), "x\r\ny\r\nz\r\n"},
		{"CRLF quoted", "a\r\nb\r\n", replace("f", "a\r\nb", "x\r\ny"), "x\r\ny\r\n"},
		{"CRLF quoted for LF", "a\nb\n", replace("f", "a\r\nb", "x\r\ny"), "x\ny\n"},
		{"match starts at an ending", "a\r\nb\r\n", replace("f", "\nb", ""), "a\r\n"},
		{"doubled CR", "a\r\r\nb\r\r\n", replace("f", "a\nb", "x\ny"), "x\r\r\ny\r\r\n"},
		{"mixed takes the local ending", "a\nb\r\nc\n", replace("f", "b", "x\ny"), "a\nx\r\ny\r\nc\n"},
		{"mixed context is kept", "a\nb\r\nc\n", replace("f", "a\nb\nc", "a\nb\nx"), "a\nb\r\nx\n"},
		{"exact match first", "a\r\nb a\nb", replace("f", "a\nb", "x"), "a\r\nb x"},
		{"CR endings", "a\rb\r", replace("f", "a\nb", "x\ny"), "x\ry\r"},
		{"CR as data", "1%\r2%\nend\n", replace("f", "1%\r2%", "1%\r3%"), "1%\r3%\nend\n"},
		{"BOM", "\ufeffa", replace("f", "a", "b"), "\ufeffb"},
		{"Latin-1 elsewhere", "x=1\n\xe9\n", replace("f", "1", "2"), "x=2\n\xe9\n"},
		{"Latin-1 as shown", "caf\xe9\n", replace("f", "café", "thé ü"), "th\xe9 \xfc\n"},
		{"Windows-1252", "\x93a\x94\n", replace("f", "a”", "€”"), "\x93\x80\x94\n"},
		{"stray byte as context", "ü \xe9 a\n", replace("f", "é a", "é →"), "ü \xe9 →\n"},
		{"damaged UTF-16", "\xff\xfe\x00\xd8a\x00!", replace("f", "a", "b"), "\xff\xfe\x00\xd8b\x00!"},
		{"no new_str", "a b", input{Command: "str_replace", Path: "f", OldStr: new("a ")}, "b"},
		{"everything deleted", "a", replace("f", "a", ""), ""},

		{"insert at the top", "\ufeffa\r\n", insert("f", 0, "x"), "\ufeffx\r\na\r\n"},
		{"insert between", "a\nb", insert("f", 1, "x\ny\n"), "a\nx\ny\nb"},
		{"insert a blank line", "a\nb\n", insert("f", 1, "\n"), "a\n\nb\n"},
		{"insert at the end", "a\n", insert("f", 1, "x"), "a\nx\n"},
		{"insert after an open line", "a\r\nb", insert("f", 2, "x"), "a\r\nb\r\nx"},
		{"insert a whole line after an open one", "a", insert("f", 1, "x\n"), "a\nx\n"},
		{"insert into an empty file", "", insert("f", 0, "x\n"), "x\n"},
		{"insert with new_str", "a\n", input{Command: "insert", Path: "f", InsertLine: new(0), NewStr: new("x")}, "x\na\n"},

		{"create overwrites", "long old text\n", create("f", "x"), "x"},
		{"create empties", "a", create("f", ""), ""},
		{"create keeps CRLF", "a\r\n", create("f", "x\ny\n"), "x\r\ny\r\n"},
		{"create with its own CRs", "a\r\n", create("f", "x\r\ny\n"), "x\r\ny\n"},
		{"create keeps UTF-16", "\xfe\xff\x00a", create("f", "x"), "\xfe\xff\x00x"},
		{"create keeps one BOM", "\ufeffa", create("f", "\ufeffx"), "\ufeffx"},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := newDesk(t, editor.Config{})
			d.write("f", c.before)
			d.ok(c.in)
			assert.Equal(t, c.after, d.read("f"))
		})
	}
}

func TestRefusedEditsWriteNothing(t *testing.T) {
	for _, c := range []struct {
		before string
		in     input
		why    string
	}{
		{"a", replace("f", "", "x"), "old_str is empty"},
		{"a", replace("f", "b", "x"), "not found"},
		{"a", replace("f", "a", "a"), "nothing to change"},
		{"a\nb\na a\n", replace("f", "a", "x"), "3 times, at lines 1, 3;"},
		{"a\r\nb\r\na\r\nb", replace("f", "a\nb", "x"), "2 times, at lines 1, 3;"},
		{"aaa", replace("f", "aa", "x"), "2 times"},
		{strings.Repeat("a", 90), replace("f", "a", "x"), "more than 50 times"},
		{"\xe9 a", replace("f", "a", "→"), "cannot hold '→' (U+2192)"},
		{"\xe9 a", create("f", "€"), "cannot hold '€'"},
		{"a", replace("f", "a", "\x00"), "NUL"},
		{"a\n", insert("f", 2, "x"), "up to 1"},
		{"a\n", insert("f", -1, "x"), "0 for the top"},
		{"a\n", insert("f", 0, ""), "is empty"},
		{"\xff\xfea\x00b", insert("f", 1, "x"), "half a character"},
		{"a\x00b", view("f"), "binary"},
		{"a\x00b", create("f", "x"), "binary"},
		{"\x89\x01\x02a\xf3", replace("f", "a", "x"), "binary"},
		{"\xff\xfe\x00\x00a\x00\x00\x00b", insert("f", 1, "x"), "UTF-32 that ends in half a character"},
		{"a\x00b\x00", replace("f", "ab", "日本"), "could no longer be recognised"},
		{"PK\x03\x04\x00\x00", view("f"), "ZIP archive"},
		{strings.Repeat("a", 101), view("f"), "101 bytes, and the limit is 100"},
		{strings.Repeat("a", 100), insert("f", 0, "x"), "would be too large"},
	} {
		t.Run(c.why, func(t *testing.T) {
			d := newDesk(t, editor.Config{MaxFileBytes: 100})
			d.write("f", c.before)
			d.refuses(c.in, c.why)
			assert.Equal(t, c.before, d.read("f"))
		})
	}
}

func TestCreateMakesDirectories(t *testing.T) {
	d := newDesk(t, editor.Config{})
	assert.Contains(t, d.ok(create("a/b/f", "x\r\ny\n")), "Created")
	assert.Equal(t, "x\r\ny\n", d.read("a/b/f"))
	assert.Contains(t, d.ok(create("a/b/f", "z")), "Overwrote")
	d.refuses(create("a/b", "x"), "is a directory")
	d.refuses(create("c/", "x"), "names a directory")
	d.refuses(create("a/b/f/g", "x"), "is a file")
	d.refuses(replace("missing", "a", "b"), "does not exist")
}

// lines returns "line 1\n" and so on, with their numbers as a view has them or without.
func lines(first, last int, numbered bool) string {
	var text strings.Builder
	for n := first; n <= last; n++ {
		if numbered {
			fmt.Fprintf(&text, "%6d\t", n)
		}
		fmt.Fprintf(&text, "line %d\n", n)
	}
	return text.String()
}

// body returns a result without its heading.
func body(result string) string {
	_, rest, _ := strings.Cut(result, "\n")
	return rest
}

func TestAnEditShowsFourLinesOnEachSide(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", lines(1, 9, false)+"gap\n"+lines(12, 30, false))
	assert.Equal(t, lines(6, 15, true), body(d.ok(replace("f", "gap\n", lines(10, 11, false)))))
	d.write("f", lines(1, 9, false)+lines(12, 30, false))
	assert.Equal(t, lines(6, 15, true), body(d.ok(insert("f", 9, lines(10, 11, false)))))
}

func TestALongEditShowsItsEnds(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", lines(101, 110, false))
	assert.Equal(t, lines(1, 20, true)+"[Lines 21 to 80 are not shown.]\n"+lines(81, 104, true),
		body(d.ok(insert("f", 0, lines(1, 100, false)))))
}

func TestAnEditInALongLineIsShown(t *testing.T) {
	d := newDesk(t, editor.Config{})
	long := strings.Repeat("é", 100_000)
	d.write("f", long+"old"+long)
	shown := d.ok(replace("f", "old", "new"))
	assert.Contains(t, shown, "énewé")
	assert.NotContains(t, shown, "\ufffd")
	assert.Less(t, len(shown), 2000)
}
