package tooluse_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

const fullDescription = "Returns the current weather in one city, with temperature and wind."

// lintProblems returns each finding's place and problem, a line each.
func lintProblems(t *testing.T, defs ...tooluse.Definition) string {
	var lines []string
	for _, f := range tooluse.Lint(defs) {
		require.NotEmpty(t, f.Fix)
		lines = append(lines, f.Tool+" "+f.Path+": "+f.Problem)
	}
	return strings.Join(lines, "\n")
}

func TestLintJudgesDescriptions(t *testing.T) {
	assert.Equal(t, "a description: there is no description\n"+
		"b description: the description \"Gets data.\" is very short\n"+
		"f description: the description is a near copy of that of c", lintProblems(t,
		tooluse.Definition{Name: "a", Description: " "},
		tooluse.Definition{Name: "b", Description: "Gets data."},
		tooluse.Definition{Name: "c", Description: fullDescription},
		tooluse.Definition{Name: "d", Description: "查询指定城市当前的天气和温度"},
		tooluse.Definition{Name: "e", Type: "bash_20250124"},
		tooluse.Definition{Name: "f", Description: strings.Replace(fullDescription, "city", "town", 1)},
		tooluse.Definition{Name: "get_users", Description: "Lists all the users of this account, a hundred to each page."},
		tooluse.Definition{Name: "get_teams", Description: "Lists all the teams of this account, a hundred to each page."},
	))
}

func TestLintJudgesSchemas(t *testing.T) {
	const nested = `"required":[],"properties":{"rows":{"description":"Rows.","items":{"properties":{"id":{}}}}}`
	for schema, want := range map[string]string{
		`"required":[],"properties":{"a":{},"b":{"enum":[1]},"c":{"$ref":"#/$defs/c"}},"$defs":{"c":{"description":"C."}}`: "t input_schema/properties: undocumented parameters: a",
		`"properties":{"city":{"description":"The city."}}`:                                                                "t input_schema: there is no required list",
		`"properties":{"city":{"description":"The city.","default":"Oslo"}}`:                                               "",
		nested:                      "t input_schema/properties/rows: the input is nested and has no example",
		nested + `,"examples":[{}]`: "",
		`"required":[],"properties":{"why":{"description":"Your step-by-step reasoning."},"thinking":{"type":"boolean","description":"On."}}`: "t input_schema/properties/why: the parameter asks for the model's reasoning, which can get the request refused",
	} {
		def := tooluse.Definition{Name: "t", Description: fullDescription, InputSchema: json.RawMessage(`{"type":"object",` + schema + `}`)}
		assert.Equal(t, want, lintProblems(t, def), schema)
	}
}

func TestLintTakesExamplesAndDocstringsIntoAccount(t *testing.T) {
	assert.Empty(t, lintProblems(t, tooluse.Definition{
		Name: "t", Description: fullDescription + "\nArgs:\n  at: where to look",
		InputSchema: json.RawMessage(`{"type":"object","required":["at"],"properties":{"at":{"properties":{"lat":{}}}}}`),
		Examples:    []json.RawMessage{json.RawMessage(`{"at":{"lat":1}}`)},
	}))
}

func TestLintIsNotSilencedByAccident(t *testing.T) {
	for properties, want := range map[string]string{
		`{"id":{}}`: "undocumented parameters: id",
		`{"m":{"description":"M.","additionalProperties":{"properties":{"a":{}}}}}`: "nested and has no example",
		`{"a":{"pattern":"(?!x)"}}`: "the schema cannot be read",
	} {
		assert.Contains(t, lintProblems(t, tooluse.Definition{
			Name: "t", Description: fullDescription + " Also valid: towns.",
			InputSchema: json.RawMessage(`{"type":"object","required":[],"properties":` + properties + `}`),
		}), want)
	}
}

func TestTheTokenEstimateGrowsWithWhatIsSent(t *testing.T) {
	def := tooluse.Definition{Name: "t", InputSchema: json.RawMessage(`{"type":"object"}`)}
	bare := def.EstimateTokens()
	def.InputSchema = json.RawMessage(`{   "type":   "object"   }`)
	assert.Equal(t, bare, def.EstimateTokens(), "white space is not sent")
	def.Description = strings.Repeat("word ", 100)
	assert.Equal(t, bare+200, def.EstimateTokens())
}
