package view

import (
	"bufio"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/internal/visible"
)

// TextOptions says how much [Timeline.WriteText] prints. The zero value cuts long texts short.
type TextOptions struct {
	// Full shows long texts whole, and the system prompt and the tools too.
	Full bool
}

// WriteText writes the timeline for a terminal. Apart from line breaks and tabs, it writes no
// control characters. Those in the conversation, and bidirectional controls, become escapes such as \x1b.
func (t *Timeline) WriteText(w io.Writer, opts TextOptions) error {
	p := printer{out: bufio.NewWriter(w), full: opts.Full}
	p.line(t.Title, t.story.State)
	if p.full {
		p.parts(t.story.Setup)
	}
	p.story(&t.story)
	return p.out.Flush()
}

// A printer starts each line with a margin. Content has a bar in its margin, so that it
// cannot pass for a line of the viewer's.
type printer struct {
	out    *bufio.Writer
	full   bool
	margin string
}

func (p printer) within(margin string) printer {
	p.margin += margin
	return p
}

// line prints those of the items that are not empty.
func (p printer) line(items ...string) {
	p.write(visible.Line(strings.Join(slices.DeleteFunc(items, func(s string) bool { return s == "" }), " · ")))
}

// write leaves an error to Flush.
func (p printer) write(line string) { fmt.Fprintln(p.out, strings.TrimRight(p.margin+line, " ")) }

func (p printer) text(whole string, e excerpt) {
	if p.full {
		e = excerpt{Head: strings.TrimRight(whole, "\r\n")}
	}
	for line := range strings.SplitSeq(visible.Text(e.Head), "\n") {
		p.write("│ " + line)
	}
	if e.Rest != "" {
		p.line("┆ " + e.More())
	}
}

func (p printer) story(s *story) {
	var figures []string
	for _, f := range s.Figures() {
		figures = append(figures, f.Value+" "+f.Label)
	}
	p.line(figures...)
	p.notes(s.Notes)
	for _, st := range s.Steps {
		p.line()
		p.step(st)
	}
}

func (p printer) step(s *step) {
	head := []string{s.Name()}
	if !s.Time.IsZero() {
		head = append(head, stamp(s.Time))
	}
	r := s.Record
	if r != nil && r.Attempts > 0 {
		head = append(head, r.Model, span(r.Duration), r.StopReason, r.RequestID)
	}
	p.line(head...)
	p = p.within("  ")
	if r != nil && r.Usage.TotalTokens() > 0 {
		p.line("Tokens: " + breakdown(r.Usage))
	}
	p.notes(s.Notes)
	p.parts(s.Parts)
}

func (p printer) notes(notes []note) {
	for _, n := range notes {
		p.line(map[string]string{levelInfo: "- ", levelWarning: "! ", levelError: "!! "}[n.Level] + n.Text)
	}
}

func (p printer) parts(parts []part) {
	for _, part := range parts {
		switch part.Kind {
		case kindCalls:
			p.calls(part.Calls)
		case kindImage, kindSource:
			p.line("["+part.Label+"]", part.Text)
		default:
			if part.Label != "" {
				p.line("[" + part.Label + "]")
			}
			p.text(part.Text, part.Excerpt())
		}
	}
}

// calls puts the bars of calls one above the other, to show which ran at the same time.
func (p printer) calls(calls []*call) {
	if len(calls) > 1 {
		for _, c := range calls {
			if c.Record != nil {
				p.line(bar(c.From, c.To)+" "+c.Name, span(c.Record.Duration))
			}
		}
	}
	for _, c := range calls {
		took := ""
		if c.Record != nil {
			took = span(c.Record.Duration)
		}
		p.line("▸ "+c.Name, c.State, took, c.Runner, c.ID)
		inner := p.within("    ")
		for _, f := range c.Input {
			if e := f.Excerpt(); e.Rest == "" && !strings.Contains(e.Head, "\n") {
				inner.line(f.Name + ": " + e.Head)
			} else {
				inner.line(f.Name + ":")
				inner.within("  ").text(f.Value, e)
			}
		}
		if c.Child != nil {
			child := inner.within("║ ")
			child.line("Child agent", c.Child.State)
			child.story(c.Child)
		}
		inner.parts(c.Result)
	}
}

func bar(from, to float64) string {
	const width = 24
	start := min(max(int(from*width), 0), width-1)
	end := min(max(int(to*width+0.5), start+1), width)
	return strings.Repeat("·", start) + strings.Repeat("█", end-start) + strings.Repeat("·", width-end)
}
