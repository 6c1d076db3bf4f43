package words

import "strings"

// The closed classes of English: articles and determiners, pronouns, auxiliary
// verbs, prepositions, conjunctions, common adverbs, and what is left of a
// contraction.
const stopList = `
a an the this that these those each every either neither some any no all both few many much more most other
another such own same several
i me my mine myself we us our ours ourselves you your yours yourself yourselves he him his himself she her hers
herself it its itself they them their theirs themselves what which who whom whose whatever whichever
someone somebody something anyone anybody anything everyone everybody everything nothing
am is are was were be been being have has had having do does did doing done
can cannot could may might must shall should will would ought
about above across after against along among around as at before behind below beside besides between beyond by
down during for from in inside into of off on onto out over per since through throughout to toward towards under
until up upon via with within without
and but or nor so yet if because although though while whereas unless whether than then
when where why how here there now again also just not only too very quite rather really ever even still already
however thus therefore please yes etc
s t d m ll re ve don doesn didn isn aren wasn weren hasn haven hadn couldn shouldn wouldn`

var stopWords = func() map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(stopList) {
		set[word] = true
	}
	return set
}()

// IsStop reports whether an English word serves the grammar and names no subject.
func IsStop(word string) bool { return stopWords[word] }
