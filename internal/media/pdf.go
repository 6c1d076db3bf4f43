package media

import (
	"bytes"
	"regexp"

	"github.com/tooluse/tooluse/internal/charset"
)

// headerWindow is how far into a file PDF readers look for its header.
const headerWindow = 1024

var (
	// A header is followed by comments, and then by the first object.
	pdfStart = regexp.MustCompile(`%PDF-\d\.\d\s*(%[^\r\n]*\s+)*\d+\s+\d+\s+obj`)
	pdfLine  = regexp.MustCompile(`(?m)^%PDF-\d\.\d *[\r\n]`)
	// The last line may be followed by padding, or by the boundary of a MIME part.
	pdfEnd = regexp.MustCompile(`%%EOF[\s\x00\x1a]*(--\S+\s*)?$`)
	// A text may also begin by naming the header.
	sentence = regexp.MustCompile(`^%PDF-\S*( +[[:alpha:]]\S*){4}`)
)

// PDF returns the PDF that data holds, without what a mail program or a web
// server left before it. Text that only speaks of PDFs, or quotes one, holds none.
func PDF(data []byte) ([]byte, bool) {
	at := bytes.Index(data[:min(len(data), headerWindow+len("%PDF-"))], []byte("%PDF-"))
	if at < 0 {
		return nil, false
	}
	head, tail := data[:min(len(data), 2*headerWindow)], data[max(0, len(data)-headerWindow):]
	binary := func() bool {
		_, _, err := charset.Read(data)
		return err != nil
	}
	if len(bytes.Trim(data[:at], "\uFEFF \t\r\n\f\v")) == 0 {
		return data, !sentence.Match(head[at:]) || binary()
	}
	if Kind(data) != "" { // an archive, whose other files would be lost
		return nil, false
	}
	if found := pdfStart.FindIndex(head); found != nil && (pdfEnd.Match(tail) || binary()) {
		return data[found[0]:], true
	}
	if found := pdfLine.FindIndex(head); found != nil && pdfEnd.Match(tail) {
		return data[found[0]:], true
	}
	return nil, false
}
