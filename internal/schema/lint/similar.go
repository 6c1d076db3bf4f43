package lint

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// minOverlap is the share of their distinct words that two near copies have in
// common.
const minOverlap = 0.75

// maxHolders bounds the tools that one is compared with for each word. Only in a
// large family of tools made from one template is a rare word so common.
const maxHolders = 100

// findNearCopies maps each tool whose description nearly repeats an earlier one
// to the first such tool.
//
// Two sets that overlap so much must share one of their few rarest words, so
// only tools that do are compared.
func findNearCopies(tools []Tool) map[int]int {
	sets, frequency := make([][]string, len(tools)), map[string]int{}
	for i, tool := range tools {
		sets[i] = slices.Compact(slices.Sorted(slices.Values(words(tool.Description))))
		for _, word := range sets[i] {
			frequency[word]++
		}
	}
	twins, holders := map[int]int{}, map[string][]int{}
	for i, set := range sets {
		rarest := slices.SortedStableFunc(slices.Values(set), func(a, b string) int { return cmp.Compare(frequency[a], frequency[b]) })
		rarest = rarest[:min(len(set), len(set)-int(math.Ceil(minOverlap*float64(len(set))))+1)]
		twin, isTwin := i, func(j int) bool {
			return overlap(set, sets[j]) >= minOverlap && !setsApart(tools[i].Name, set, sets[j]) && !setsApart(tools[j].Name, sets[j], set)
		}
		for _, word := range rarest {
			if at := slices.IndexFunc(holders[word], isTwin); at >= 0 {
				twin = min(twin, holders[word][at])
			}
			if len(holders[word]) < maxHolders {
				holders[word] = append(holders[word], i)
			}
		}
		if twin != i {
			twins[i] = twin
		}
	}
	return twins
}

// overlap returns the Jaccard index of two sorted sets.
func overlap(a, b []string) float64 {
	shared := 0
	for _, word := range a {
		if _, found := slices.BinarySearch(b, word); found {
			shared++
		}
	}
	return float64(shared) / float64(len(a)+len(b)-shared)
}

// lookupVerbs all mean the same to a model that is choosing a tool.
var lookupVerbs = strings.Fields("get fetch retrieve read find search look lookup query list return show")

// setsApart reports whether a description has a word that the other lacks and
// that is part of the tool's name. Such tools are a family, like get_users and
// get_teams, and the one word is enough to choose by.
func setsApart(name string, own, other []string) bool {
	name = strings.ToLower(name)
	return slices.ContainsFunc(own, func(word string) bool {
		stem := strings.TrimSuffix(strings.TrimSuffix(word, "s"), "e")
		isLookup := slices.ContainsFunc(lookupVerbs, func(verb string) bool { return strings.TrimSuffix(verb, "e") == stem })
		return len(stem) > 2 && !isLookup && strings.Contains(name, stem) && !slices.Contains(other, word)
	})
}
