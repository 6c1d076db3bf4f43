package words

import "regexp"

// May is left out, as it is more often the verb.
const calendarNames = `(?i)\b(january|february|march|april|june|july|august|september|october|november|december|` +
	`(mon|tues|wednes|thurs|fri|satur|sun|yester|to)day|tomorrow)\b`

var shapes = []struct {
	kind    string
	pattern *regexp.Regexp
}{
	{"url", regexp.MustCompile(`https?://\S|www\.\w`)},
	{"email", regexp.MustCompile(`\w@[\w-]+\.\w`)},
	{"ip", regexp.MustCompile(`\b\d{1,3}(\.\d{1,3}){3}\b`)},
	{"date", regexp.MustCompile(`\d{4}[-/.]\d\d?[-/.]\d|\d[/.]\d\d?[/.]\d{4}|` + calendarNames)},
	{"time", regexp.MustCompile(`(?i)\d:\d\d\b|\d ?[ap]\.?m\b`)},
	{"year", regexp.MustCompile(`\b(1[5-9]|20)\d\d\b`)},
	{"number", regexp.MustCompile(`\b\d`)},
	{"amount", regexp.MustCompile(`\p{Sc} ?\d`)},
}

// Kinds names the kinds of value that s holds, such as "url" or "date". A request
// gives a value where a tool's definition gives its kind.
func Kinds(s string) []string {
	var kinds []string
	for _, shape := range shapes {
		if shape.pattern.MatchString(s) {
			kinds = append(kinds, shape.kind)
		}
	}
	return kinds
}
