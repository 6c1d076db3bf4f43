package toolsearch_test

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch"
)

func sampleIndex() *toolsearch.Index {
	return toolsearch.NewIndex([]tooluse.Definition{
		{Name: "listPullRequests"},
		{Name: "getHTTPStatus"},
		{Name: "vault-connect", Description: "Opens a connection to the safe."},
		{Name: "thumbnailmaker"},
		{Name: "turn_on"},
		{Name: "turn_off"},
		{Name: "ship", InputSchema: json.RawMessage(`{"type":"object","properties":{
			"postcode":{"description":"Where the parcel goes"},
			"boxes":{"type":"array","items":{"anyOf":[{"enum":[1,null,"fragile"]},{"$ref":"#/$defs/box"}]}}},
			"$defs":{"box":{"properties":{"inner":{"$ref":"#/$defs/box"},"pallet":{"const":"wooden"}}}}}`)},
		{Name: "scrape", InputSchema: json.RawMessage(`{"properties":{"url":{}}}`)},
		{Name: "zh", Description: "查询指定城市的天气预报"},
		{Name: "ja", Description: "ファイルを削除します"},
		{Name: "th", Description: "ค้นหาร้านอาหารใกล้เคียง"},
		{Name: "ru", Description: "Отправить сообщение"},
		{Name: "fr", Description: "Donne la météo"},
	})
}

func TestEveryPartOfADefinitionIsSearched(t *testing.T) {
	index := sampleIndex()
	for query, want := range map[string]string{
		"pull request":           "listPullRequests",
		"http":                   "getHTTPStatus",
		"connecting":             "vault-connect",
		"safes":                  "vault-connect",
		"connnection":            "vault-connect",
		"thumbnail":              "thumbnailmaker",
		"turn the lamp off":      "turn_off",
		"off":                    "turn_off",
		"postcode":               "ship",
		"parcels":                "ship",
		"fragile":                "ship",
		"pallet":                 "ship",
		"wooden":                 "ship",
		"read www.example.com":   "scrape",
		"明天天气怎么样":                "zh",
		"このファイル":                 "ja",
		"ร้านอาหาร":              "th",
		"сообщения":              "ru",
		"METEO":                  "fr",
		"me\u0301te\u0301o":      "fr",
		"ｐｕｌｌ":                   "listPullRequests",
		"\xff\xfe pull \x00\xc3": "listPullRequests",
	} {
		assert.Equal(t, []string{want}, find(t, index, query, 1), query)
	}
}

func TestAQueryWithNothingInCommonMatchesNothing(t *testing.T) {
	for _, query := range []string{"", " \n", "?!", "xylophone", "on the xylophone", "properties object"} {
		assert.Empty(t, find(t, sampleIndex(), query, 5), query)
	}
	assert.Empty(t, find(t, toolsearch.NewIndex(nil, nil), "pull", 5))
}

func TestAWordIsFoundWhateverItsCapitals(t *testing.T) {
	for _, forms := range [][]string{{"GitHub", "github", "GITHUB"}, {"YouTube", "youtube"}, {"PostgreSQL", "postgresql"}, {"iPhones", "iphone"}} {
		for _, written := range forms {
			index := toolsearch.NewIndex([]tooluse.Definition{{Name: "x", Description: "Works with " + written}})
			for _, query := range forms {
				assert.Len(t, find(t, index, query, 5), 1, "%s in %s", query, written)
			}
		}
	}
}

func TestAWordWithADigitIsNotANumber(t *testing.T) {
	index := toolsearch.NewIndex([]tooluse.Definition{
		{Name: "dial", Description: "Calls a number."},
		{Name: "retry", Description: "Tries 3 times."},
		{Name: "upload", Description: "Puts an object in S3."},
	})
	assert.Equal(t, []string{"upload"}, find(t, index, "s3", 1))
	assert.Empty(t, find(t, index, "ec2", 5))
}

func TestWordsThatGoTogetherOrderTheMatchesAndMakeNone(t *testing.T) {
	index := toolsearch.NewIndex([]tooluse.Definition{
		{Name: "count_coins", Description: "Counts the coins."},
		{Name: "count_sheep", Description: "Counts the sheep."},
		{Name: "melt_coins", Description: "Melts the coins."},
		{Name: "spend_coins", Description: "Spends the coins."},
		{Name: "shear_sheep", Description: "Takes the wool off a sheep."},
		{Name: "weigh_wool", Description: "Weighs the wool of a sheep."},
	})
	found := find(t, index, "count wool", 5)
	assert.Less(t, slices.Index(found, "count_sheep"), slices.Index(found, "count_coins"))
	assert.Len(t, found, 4)
	assert.Equal(t, []string{"weigh_wool", "shear_sheep"}, find(t, index, "wool", 5))
}

func TestANameCountsMoreThanADescriptionAndThatMoreThanAParameters(t *testing.T) {
	index := toolsearch.NewIndex([]tooluse.Definition{
		{Name: "first_thing", Description: "pear", InputSchema: json.RawMessage(`{"properties":{"x":{"description":"apple"}}}`)},
		{Name: "second_thing", Description: "apple", InputSchema: json.RawMessage(`{"properties":{"x":{"description":"pear"}}}`)},
		{Name: "apple_thing", Description: "pear", InputSchema: json.RawMessage(`{"properties":{"x":{"description":"pear"}}}`)},
	})
	assert.Equal(t, []string{"apple_thing", "second_thing", "first_thing"}, find(t, index, "apple", 5))
}

func TestAnExactNameRanksFirst(t *testing.T) {
	names := []string{"user_get", "getUser", "get_user", "GET_USER", "get_users", "the", "_", "7"}
	defs := []tooluse.Definition{{Name: "get_user_the_7", Description: strings.Repeat("get user 7 ", 20)}}
	for _, name := range names {
		defs = append(defs, tooluse.Definition{Name: name})
	}
	index := toolsearch.NewIndex(defs)
	for _, name := range names {
		assert.Equal(t, []string{name}, find(t, index, name, 1))
		assert.Equal(t, []string{name}, find(t, index, " `"+name+"`\n", 1))
	}
	assert.Equal(t, []string{"user_get"}, find(t, index, "User Get", 1))
	assert.Equal(t, []string{"get_users", "user_get"}, find(t, index, "load the get_users, user_get", 2))
	assert.Equal(t, []string{"get_users"}, find(t, index, "调用get_users工具 user 7", 1))
}

func TestTiesGoToTheEarlierToolAtEveryLimit(t *testing.T) {
	var defs []tooluse.Definition
	var names []string
	for i := 50; i > 0; i-- {
		names = append(names, fmt.Sprint("tool", i))
		defs = append(defs, tooluse.Definition{Name: names[len(names)-1], Description: "Counts sheep."})
	}
	index := toolsearch.NewIndex(slices.Concat(defs, defs, []tooluse.Definition{{Description: "sheep"}}))
	for limit, want := range map[int]int{math.MinInt: 5, 0: 5, 1: 1, 7: 7, 50: 50, math.MaxInt: 50} {
		assert.Equal(t, names[:want], find(t, index, "sheep", limit))
	}
}

func TestAFaultySchemaCostsOnlyItsOwnWords(t *testing.T) {
	withSchema := func(schema string) *toolsearch.Index {
		return toolsearch.NewIndex([]tooluse.Definition{{Name: "x", Description: "sheep", InputSchema: json.RawMessage(schema)}})
	}
	for _, schema := range []string{`{`, `null`, `true`, `[1]`, `{"properties":null}`, strings.Repeat(`{"items":`, 20_000)} {
		assert.Len(t, find(t, withSchema(schema), "sheep", 5), 1)
	}
	odd := withSchema(`{"description":7,"enum":"a","items":false,"anyOf":[null,3],"properties":{"a":true,"b":null,"c":{"description":"goat"}}}`)
	assert.Len(t, find(t, odd, "goat", 5), 1)
}

func TestAHugeQueryIsReadFromItsStart(t *testing.T) {
	assert.Equal(t, []string{"listPullRequests"}, find(t, sampleIndex(), "pull "+strings.Repeat("é", 1<<20)+" parcel", 5))
}

func TestSearchEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := sampleIndex().Search(ctx, "pull", 5)
	assert.ErrorIs(t, err, context.Canceled)
}

func FuzzAnyTextCanBeIndexedAndSearched(f *testing.F) {
	f.Add("getURLs", "Yying ied 天気 e\u0301", `{"enum":["a"]}`, "AAb\u0301 sses")
	f.Fuzz(func(t *testing.T, name, description, schema, query string) {
		index := toolsearch.NewIndex([]tooluse.Definition{
			{Name: "other", Description: query}, {Name: "a" + name + "a", Description: description, InputSchema: json.RawMessage(schema)},
		})
		all := find(t, index, query, 5)
		require.LessOrEqual(t, len(all), 2)
		require.Equal(t, all[:min(1, len(all))], find(t, index, query, 1))
	})
}
