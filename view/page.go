package view

import (
	"bufio"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse/internal/visible"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
)

var pageTemplate = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"line": visible.Line, "text": visible.Text,
		"digits": digits, "span": span, "stamp": stamp, "shares": shares, "breakdown": breakdown,
		"tokensIn": tokensIn, "tokensOut": tokensOut, "hitRate": hitRate,
		"clock":   func(t time.Time) string { return t.UTC().Format(time.TimeOnly) },
		"class":   func(state string) string { return strings.ReplaceAll(state, " ", "-") },
		"percent": func(fraction float64) string { return fmt.Sprintf("%.1f%%", 100*fraction) },
		"style":   func() template.CSS { return template.CSS(pageCSS) },
	}).Parse(pageHTML))
})

// WriteHTML writes the timeline as one page that needs nothing else. The page has no script,
// and its content security policy forbids it to load anything. Markup in the conversation is
// shown as text, and an image that the conversation has only by URL is shown as that URL.
func (t *Timeline) WriteHTML(w io.Writer) error {
	out := bufio.NewWriterSize(w, 32<<10)
	if err := pageTemplate().Execute(out, page{t.Title, &t.story}); err != nil {
		return err
	}
	return out.Flush()
}

// A page is what the template is given. The methods in this file are for it alone.
type page struct {
	Title string
	Story *story
}

// Began is the first time on record, or zero.
func (p page) Began() time.Time {
	if i := slices.IndexFunc(p.Story.Steps, func(s *step) bool { return !s.Time.IsZero() }); i >= 0 {
		return p.Story.Steps[i].Time
	}
	return time.Time{}
}

// A chart has a column for each turn.
type chart struct {
	Most    int
	Columns []column
}

type column struct {
	Step   *step
	Height float64
}

// Chart is nil if there is nothing to compare.
func (p page) Chart() *chart {
	var c chart
	turns := p.Story.turns()
	for _, s := range turns {
		c.Most = max(c.Most, s.Record.Usage.TotalTokens())
	}
	if len(turns) < 2 || c.Most == 0 {
		return nil
	}
	for _, s := range turns {
		c.Columns = append(c.Columns, column{s, float64(s.Record.Usage.TotalTokens()) / float64(c.Most)})
	}
	return &c
}

// A finding is a note in the list at the top. Turn is 0 if it is about the whole.
type finding struct {
	Turn int
	Note note
}

// Findings gathers what went wrong, also in children, by the turn of the main conversation.
// The error that ended the last run comes first.
func (p page) Findings() (all []finding) {
	for _, n := range p.Story.Notes {
		all = append(all, finding{Note: n})
	}
	var last *step
	if turns := p.Story.turns(); len(turns) > 0 {
		last = turns[len(turns)-1]
	}
	for _, s := range p.Story.Steps {
		for _, n := range s.troubles() {
			if s == last && n == endOfRun(s.Record) {
				all = slices.Insert(all, 0, finding{s.Number, n})
			} else {
				all = append(all, finding{s.Number, n})
			}
		}
	}
	return all
}

func (s *step) troubles() (all []note) {
	all = slices.DeleteFunc(slices.Clone(s.Notes), func(n note) bool { return n.Level == levelInfo })
	for _, c := range s.calls() {
		switch c.State {
		case stateFailed:
			all = append(all, note{levelError, c.Name + " failed" + c.why()})
		case statePending, stateAwaiting:
			all = append(all, note{levelWarning, c.Name + " " + c.State + "."})
		}
		if c.Child == nil {
			continue
		}
		for _, inner := range c.Child.Steps {
			for _, n := range inner.troubles() {
				all = append(all, note{n.Level, fmt.Sprintf("In %s, turn %d: %s", c.Name, inner.Number, n.Text)})
			}
		}
	}
	return all
}

// why returns the start of a failed call's result, after a colon.
func (c *call) why() string {
	if len(c.Result) == 0 {
		return ""
	}
	e := excerptOf(c.Result[0].Text, 2)
	if e.Rest != "" {
		e.Head += "…"
	}
	return ": " + strings.Join(strings.Fields(e.Head), " ")
}

// URL holds the picture itself.
func (p *picture) URL() template.URL {
	return template.URL("data:" + p.mediaType + ";base64," + p.base64)
}

// Share is how much of the time of its turn's calls the call took.
func (c *call) Share() float64 { return c.To - c.From }
