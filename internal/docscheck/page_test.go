package docscheck

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A page is a Markdown file.
type page struct {
	path    string
	fenced  []block
	blocks  []block // those of fenced that are Go
	links   []link
	anchors []string
}

// A block is fenced text, whose first line is that line of the page at path.
type block struct {
	path string
	line int
	lang string
	code string
}

type link struct {
	line   int
	target string
}

var (
	fenceLine   = regexp.MustCompile("^\\s*(`{3,}|~{3,})\\s*([^`\\s]*)[^`]*$")
	headingLine = regexp.MustCompile(`^#{1,6}\s+(.*)`)
	codeSpan    = regexp.MustCompile("`[^`]*`")
	linkTarget  = regexp.MustCompile(`\]\(<?([^)>\s]+)|^\[[^\]^]+\]:\s+(\S+)`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func readPage(path string) (page, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return page{}, err
	}
	p := page{path: path}
	lines := strings.Split(string(data), "\n")
	for i := 0; i < len(lines); i++ {
		fence := fenceLine.FindStringSubmatch(lines[i])
		if fence == nil {
			p.readProse(i+1, lines[i])
			continue
		}
		rest := lines[i+1:]
		length := slices.IndexFunc(rest, func(line string) bool {
			end := fenceLine.FindStringSubmatch(line)
			return end != nil && strings.HasPrefix(end[1], fence[1]) && end[2] == ""
		})
		if length < 0 {
			return page{}, fmt.Errorf("%s:%d: the code block is not closed", path, i+1)
		}
		b := block{path, i + 2, fence[2], strings.Join(rest[:length], "\n") + "\n"}
		p.fenced = append(p.fenced, b)
		if b.lang == "go" {
			p.blocks = append(p.blocks, b)
		}
		i += length + 1
	}
	return p, nil
}

func (p *page) readProse(number int, line string) {
	if heading := headingLine.FindStringSubmatch(line); heading != nil {
		p.addAnchor(heading[1])
	}
	for _, match := range linkTarget.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, "code"), -1) {
		p.links = append(p.links, link{number, match[1] + match[2]})
	}
}

// addAnchor names a heading as GitHub does.
func (p *page) addAnchor(heading string) {
	base := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(strings.TrimSpace(heading)), ""), " ", "-")
	anchor := base
	for n := 1; slices.Contains(p.anchors, anchor); n++ {
		anchor = fmt.Sprintf("%s-%d", base, n)
	}
	p.anchors = append(p.anchors, anchor)
}

// brokenLinks describes each relative link that leads to no file or heading.
func (p page) brokenLinks() []string {
	var broken []string
	for _, l := range p.links {
		if err := p.follow(l.target); err != nil {
			broken = append(broken, fmt.Sprintf("%s:%d: link to %s: %v", p.path, l.line, l.target, err))
		}
	}
	return broken
}

func (p page) follow(target string) error {
	u, err := url.Parse(target)
	if err != nil || u.IsAbs() {
		return err
	}
	path := p.path
	if u.Path != "" {
		path = filepath.Join(filepath.Dir(p.path), u.Path)
	}
	if _, err := os.Stat(path); err != nil || u.Fragment == "" || filepath.Ext(path) != ".md" {
		return err
	}
	linked, err := readPage(path)
	if err == nil && !slices.Contains(linked.anchors, u.Fragment) {
		return fmt.Errorf("no such heading among %v", linked.anchors)
	}
	return err
}
