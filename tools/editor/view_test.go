package editor_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/editor"
)

const defaultResultCap = 100_000

func TestViewNumbersARange(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", lines(1, 5, false))
	assert.Equal(t, d.path("f")+" has 5 lines.\n"+lines(1, 5, true), d.ok(view("f")))
	assert.Equal(t, lines(2, 3, true), body(d.ok(view("f", 2, 3))))
	assert.Equal(t, lines(4, 5, true), body(d.ok(view("f", 4, -1))))
	assert.Equal(t, lines(5, 5, true), body(d.ok(view("f", 5, 99))))
	d.write("f", "")
	assert.Contains(t, d.ok(view("f", 1, -1)), "is empty")
}

func TestViewSaysWhatItHides(t *testing.T) {
	d := newDesk(t, editor.Config{})
	for content, note := range map[string]string{
		"é\r\n": "end in CRLF", "é\r": "end in CR.", "\ufeffé": "byte-order mark", "\xe9\n": "Latin-1", "\xff\xfe\xe9\x00": "UTF-16",
	} {
		d.write("f", content)
		shown := d.ok(view("f"))
		assert.Contains(t, shown, note)
		assert.Equal(t, "     1\té\n", body(shown))
	}
}

func TestAnotherCodePageIsFlaggedAndKept(t *testing.T) {
	const shiftJIS = "\x93\xfa\x96\x7b"
	d := newDesk(t, editor.Config{})
	d.write("f", shiftJIS+"=1\n")
	assert.Contains(t, d.ok(view("f")), "another code page")
	d.refuses(replace("f", "1", "語"), "cannot hold")
	d.ok(replace("f", "1", "2"))
	assert.Equal(t, shiftJIS+"=2\n", d.read("f"))
}

// viewAll follows each page's advice, and joins the pages.
func viewAll(d desk, name string) (all string, pages int) {
	for next := view(name); ; {
		shown := d.ok(next)
		assert.Less(d.t, len(shown), defaultResultCap)
		page, advice, more := strings.Cut(body(shown), "[Truncated. For the rest, view again with view_range ")
		if all, pages = all+page, pages+1; !more {
			return all, pages
		}
		var first, last int
		_, err := fmt.Sscanf(advice, "[%d, %d]", &first, &last)
		require.NoError(d.t, err)
		next = view(name, first, last)
	}
}

func TestALongViewSaysHowToGetTheRest(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", lines(1, 12_000, false))
	all, pages := viewAll(d, "f")
	assert.Equal(t, lines(1, 12_000, true), all)
	assert.Equal(t, 3, pages)
}

func TestALineLongerThanAViewIsCut(t *testing.T) {
	d := newDesk(t, editor.Config{MaxViewBytes: 20})
	d.write("f", "a\n"+strings.Repeat("é", 50)+"\nb\n")
	all, _ := viewAll(d, "f")
	assert.Equal(t, "     1\ta\n     2\téééééé [line truncated: 88 more bytes]\n     3\tb\n", all)
}

func TestViewListsTwoLevels(t *testing.T) {
	d := newDesk(t, editor.Config{})
	for _, name := range []string{"b", "a/x", "a/deep/y", ".git/config", "a/.env"} {
		d.write(name, "")
	}
	assert.Equal(t, "/a/\n/a/deep/\n/a/x\n/b\n", strings.ReplaceAll(body(d.ok(view(""))), d.root, ""))
	assert.Contains(t, d.ok(view(".git")), "config")
}

func TestAHugeDirectoryHidesNoSiblingAndIsPaged(t *testing.T) {
	d := newDesk(t, editor.Config{})
	for i := range 1200 {
		d.write(fmt.Sprintf("big/%0100d", i), "")
	}
	d.write("small/f", "")
	assert.Equal(t, "/big/ (over 100 entries; view it for them)\n/small/\n/small/f\n",
		strings.ReplaceAll(body(d.ok(view(""))), d.root, ""))
	all, pages := viewAll(d, "big")
	assert.Equal(t, 1200, strings.Count(all, "\n"))
	assert.Greater(t, pages, 1)
}
