package infer

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/schema/fields"
	"github.com/tooluse/tooluse/internal/schema/tree"
)

// Types are often written for another library first: swaggest, huma, swag,
// go-openai or go-playground's validator. Their tags are borrowed where they have
// one meaning here. Such a tag may have been meant for some other purpose, so one
// that does not fit is never an error. It is left out, and reported as Unapplied.

// An Unapplied is another library's tag that has no effect on the schema.
type Unapplied struct {
	Field, Tag string
	Why        error
}

// A loan is the settings that one tag, or one rule in a tag, stands for.
type loan struct {
	source   string
	settings []setting
	err      error
}

// synonyms gives the key for each tag that is not named as its key is.
var synonyms = map[string]string{"desc": "description", "doc": "description", "enums": "enum", "examples": "example"}

// withoutEquivalent lists the tags that speak of a schema in ways that a tag here cannot.
var withoutEquivalent = []string{"hidden", "swaggerignore", "swaggertype", "dependentRequired", "timeFormat", "patternDescription", "refer", "valid"}

var errNoEquivalent = errors.New("it has no equivalent here")

// loansOf returns what the other libraries' tags on a field of type t ask for.
func loansOf(f fields.Field, t reflect.Type) (loans []loan) {
	for _, match := range tagNames.FindAllStringSubmatch(string(f.Tag), -1) {
		name := match[1]
		value, readable := f.Tag.Lookup(name)
		key := keyFor(name)
		var found []loan
		switch _, known := appliesTo[key]; {
		case name == "validate", name == "binding":
			found = validatorLoans(name, value, t, f)
		case name == "min", name == "max":
			found = []loan{validatorLoan(name, value, t)}
			found[0].source = match[0]
		case name == "jsonschema_extras":
			found = extraLoans(value)
		case slices.Contains(withoutEquivalent, name):
			found = []loan{{source: match[0], err: errNoEquivalent}}
		case key == "optional":
			// To apply it could take a registry past the limits on strict tools.
			found = []loan{{source: match[0], err: errors.New(`write omitempty, or jsonschema:"optional"`)}}
		case known && key != "required" && key != "type":
			settings, err := settingsOf(name, key, value, t)
			found = []loan{{match[0], settings, err}}
		default:
			continue
		}
		if !readable {
			found = []loan{{source: match[0], err: errors.New("it is malformed: separate tags with a space, and double each backslash")}}
		}
		loans = append(loans, found...)
	}
	return loans
}

// keyFor returns the key that a tag's name stands for. Libraries differ in case,
// as with readonly and readOnly.
func keyFor(name string) string {
	for key := range appliesTo {
		if strings.EqualFold(key, name) {
			return key
		}
	}
	return cmp.Or(synonyms[name], name)
}

// settingsOf reads a tag whose value may be a list, in JSON or with commas.
func settingsOf(name, key, value string, t reflect.Type) (settings []setting, err error) {
	if value == "" {
		return nil, nil
	}
	list, _ := tree.Parse([]byte(value))
	several := key == "enum" || name == "examples"
	switch {
	case several && list.Is(tree.Array):
		for _, item := range list.Items {
			if item.Is(tree.String) {
				settings = append(settings, setting{key, item.Text})
			} else {
				settings = append(settings, setting{key, item.String()})
			}
		}
	case key == "enum" && !strings.Contains(value, ",") && strings.ContainsAny(strings.TrimSpace(value), "|; "):
		// Taken for one value, it would refuse every value that was meant.
		return nil, errors.New("separate the values with commas, or write them as a JSON list")
	case several, (key == "default" || key == "example") && isList(t) && !list.Is(tree.Array):
		for piece := range strings.SplitSeq(value, ",") {
			settings = append(settings, setting{key, strings.TrimSpace(piece)})
		}
	default:
		settings = []setting{{key, value}}
	}
	return settings, nil
}

func isList(t reflect.Type) bool {
	return t.Kind() == reflect.Array || t.Kind() == reflect.Slice && !isBase64(t)
}

func extraLoans(value string) (loans []loan) {
	for _, piece := range splitCommas(value) {
		key, text, _ := strings.Cut(piece, "=")
		l := loan{source: "jsonschema_extras:" + strconv.Quote(piece), settings: []setting{{key, text}}}
		if _, known := appliesTo[key]; !known || key == "type" || key == "required" || key == "optional" {
			l.err = errNoEquivalent
		}
		loans = append(loans, l)
	}
	return loans
}

// validatorLoans reads the rules of go-playground's validator on a field f, whose
// type without its pointers is t.
func validatorLoans(name, value string, t reflect.Type, f fields.Field) (loans []loan) {
	always := !f.Omittable && t == f.Type // the model must send the field
	var blocked error                     // why the rules from here on cannot be applied
	inside, needsText := false, false
	for rule := range strings.SplitSeq(value, ",") {
		word, argument, _ := strings.Cut(strings.TrimSpace(rule), "=")
		l := validatorLoan(word, strings.NewReplacer("0x2C", ",", "0x7C", "|").Replace(argument), t)
		switch {
		case word == "", word == "-", word == "omitnil":
			continue
		case word == "omitempty", word == "omitzero":
			if always || inside {
				blocked = errors.New("the rule does not hold for an empty value, which the model cannot leave out here")
			}
			continue
		case word == "dive":
			if inside, blocked = true, errNoEquivalent; isList(t) && !isList(t.Elem()) {
				t, blocked = t.Elem(), nil
			}
			continue
		case word == "required" && !inside:
			// The rule also refuses a nil pointer and an empty string.
			l = loan{settings: []setting{{"required", "true"}, {notNull, "true"}}}
			needsText = f.Type.Kind() == reflect.String
		case blocked != nil:
			l.err = blocked
		case strings.Contains(rule, "|"):
			l.err = errNoEquivalent
		}
		l.source = name + ":" + strconv.Quote(rule)
		loans = append(loans, l)
	}
	if needsText && !slices.ContainsFunc(loans, loan.shapesText) {
		loans = append(loans, loan{source: name + `:"required"`, settings: []setting{{"minLength", "1"}}})
	}
	return loans
}

// shapesText reports whether l already keeps a string from being empty.
func (l loan) shapesText() bool {
	return l.err == nil && slices.ContainsFunc(l.settings, func(s setting) bool {
		return slices.Contains([]string{"minLength", "enum", "const", "format", "pattern"}, s.key)
	})
}

var (
	// validatorChecks has the validator's rules for text that take no argument.
	validatorChecks = map[string]setting{
		"email": {"format", "email"}, "url": {"format", "uri"}, "http_url": {"format", "uri"},
		"uuid": {"format", "uuid"}, "uuid4": {"format", "uuid"}, "ipv4": {"format", "ipv4"}, "ipv6": {"format", "ipv6"},
		"hostname": {"format", "hostname"}, "hostname_rfc1123": {"format", "hostname"}, "fqdn": {"format", "hostname"},
		"alpha": {"pattern", "^[a-zA-Z]+$"}, "alphanum": {"pattern", "^[a-zA-Z0-9]+$"}, "number": {"pattern", "^[0-9]+$"},
		"required": {"minLength", "1"},
	}
	timeLayouts = map[string]string{"2006-01-02": "date", "2006-01-02T15:04:05Z07:00": "date-time"}
	oneOfWord   = regexp.MustCompile(`'[^']*'|\S+`)
)

func validatorLoan(word, argument string, t reflect.Type) (l loan) {
	isText := t.Kind() == reflect.String
	switch check, known := validatorChecks[word]; {
	case known && isText:
		l.settings = []setting{check}
	case word == "datetime" && isText && timeLayouts[argument] != "":
		l.settings = []setting{{"format", timeLayouts[argument]}}
	case word == "startswith" && isText:
		l.settings = []setting{{"pattern", "^" + regexp.QuoteMeta(argument)}}
	case word == "endswith" && isText:
		l.settings = []setting{{"pattern", regexp.QuoteMeta(argument) + "$"}}
	case word == "unique" && argument == "" && isList(t):
		l.settings = []setting{{"uniqueItems", "true"}}
	case word == "eq" && isText:
		l.settings = []setting{{"const", argument}}
	case word == "oneof":
		for _, choice := range oneOfWord.FindAllString(argument, -1) {
			l.settings = append(l.settings, setting{"enum", strings.Trim(choice, "'")})
		}
	default:
		l.settings = limits(word, argument, t)
	}
	if l.settings == nil {
		l.err = errNoEquivalent
	}
	return l
}

// limits reads a comparison, which is of a number itself and of the size of all else.
func limits(word, argument string, t reflect.Type) (settings []setting) {
	sides := map[string][]string{
		"min": {"min"}, "gte": {"min"}, "gt": {"min"}, "max": {"max"}, "lte": {"max"}, "lt": {"max"}, "len": {"min", "max"}, "eq": {"min", "max"},
	}[word]
	step := map[string]int{"gt": +1, "lt": -1}[word]
	for _, side := range sides {
		size, err := strconv.Atoi(argument)
		bound := strconv.Itoa(size + step)
		switch kind := t.Kind(); {
		case fields.IsInteger(kind), kind == reflect.Float32, kind == reflect.Float64:
			key := side + "imum"
			if step != 0 {
				key = "exclusiveM" + key[1:]
			}
			settings = append(settings, setting{key, argument})
		case err != nil:
		case kind == reflect.String:
			settings = append(settings, setting{side + "Length", bound})
		case kind == reflect.Map:
			settings = append(settings, setting{side + "Properties", bound})
		case isList(t):
			settings = append(settings, setting{side + "Items", bound})
		}
	}
	return settings
}

// borrow returns own with those loans that fit n. The field's own tag has the last word.
func (b *builder) borrow(own tag, loans []loan, n *tree.Node, field string, isPointer bool) tag {
	// A default that breaks a rule is the one to go, so rules come first.
	slices.SortStableFunc(loans, func(a, b loan) int { return a.defaults() - b.defaults() })
	result := own
	for _, l := range loans {
		next, err := result, l.err
		next.settings = slices.Clip(next.settings)
		for _, s := range l.settings {
			if err == nil && !own.has(s.key) {
				err = next.add(s)
			}
		}
		if err == nil && !l.onlyDescribes() {
			_, err = next.apply(n.Clone(), isPointer)
		}
		if err == nil {
			result = next
		} else if unapplied := (Unapplied{field, l.source, err}); !b.reported[field+l.source] {
			b.unapplied, b.reported[field+l.source] = append(b.unapplied, unapplied), true
		}
	}
	return result
}

func (l loan) defaults() int {
	return min(1, len(slices.DeleteFunc(slices.Clone(l.settings), func(s setting) bool { return s.key != "default" })))
}

func (l loan) onlyDescribes() bool {
	return !slices.ContainsFunc(l.settings, func(s setting) bool { return s.key != "description" && s.key != "title" })
}

func (t tag) has(key string) bool {
	return key == "required" && t.required != nil || slices.ContainsFunc(t.settings, func(s setting) bool { return s.key == key })
}

// Unheeded returns the other libraries' tags in t that [Schema] leaves out.
func Unheeded(t reflect.Type) []Unapplied {
	b := newBuilder(true)
	if _, err := b.root(t); err != nil {
		return nil
	}
	return b.unapplied
}

func (u Unapplied) String() string {
	return fmt.Sprintf("the tag %s on %s is not applied: %v", u.Tag, u.Field, u.Why)
}
