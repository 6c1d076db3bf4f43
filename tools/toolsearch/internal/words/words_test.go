package words_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse/tools/toolsearch/internal/words"
)

func TestSplitFindsTheWordsOfIdentifiersAndText(t *testing.T) {
	for text, want := range map[string]string{
		"getHTTPStatus2":     "get http status 2",
		"listURLs_byIDsOnly": "list urls by ids only",
		"__a.b--C__":         "a b c",
		"Größe, Ｃａｆé":        "grosse cafe",
		"查天气API":             "查 查天 天 天气 气 api",
		"データ ก":              "デー ータ ก",
		"किताब":              "किताब",
	} {
		assert.Equal(t, want, strings.Join(slices.Collect(words.Split(text)), " "))
	}
}

func TestStemJoinsTheFormsOfAWordAndNoOthers(t *testing.T) {
	families := []string{
		"connect connects connected connecting connection", "query queries queried", "hop hopped hopping",
		"hope hoped hoping", "add adds added adding", "calculate calculator calculation", "class classes",
		"status statuses", "agree agreed", "control controlling", "general generally", "generate generation",
		"new", "news", "even", "evening", "organ", "organize organization", "play plays playing",
	}
	stems := map[string]bool{}
	for _, family := range families {
		forms := strings.Fields(family)
		stems[words.Stem(forms[0])] = true
		for _, form := range forms {
			assert.Equal(t, words.Stem(forms[0]), words.Stem(form), form)
		}
	}
	assert.Len(t, stems, len(families))
}

func TestKindsNamesTheValuesInAText(t *testing.T) {
	for text, want := range map[string]string{
		"may I see it": "", "https://example.com": "url", "a@example.com": "email", "192.0.2.1": "ip number",
		"on Friday": "date", "2031-04-05": "date year number", "at 7pm": "time number", "€5": "number amount",
	} {
		assert.Equal(t, want, strings.Join(words.Kinds(text), " "), text)
	}
}
