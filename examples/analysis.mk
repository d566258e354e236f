# Convert once, make the Gram matrix once, then rank and model each response.
#   make -f analysis.mk -j2 DATA=data.csv.gz RESPONSES="TRIM32 gene_0001"
# rpc writes a file whole or not at all, so make never sees half a result.
RPC = rpc
LIMITS = --threads 1 --memory 1G

all: $(RESPONSES:%=%.ranking.tsv) $(RESPONSES:%=%.model.tsv)

matrix.h5: $(DATA)
	$(RPC) convert $< -o $@ $(LIMITS)

matrix.gram: matrix.h5
	$(RPC) gram $< -o $@ $(LIMITS)

%.ranking.tsv: matrix.h5 matrix.gram
	$(RPC) screen $< --gram matrix.gram -r $* -o $@ --report $*.json $(LIMITS)

%.model.tsv: matrix.h5 matrix.gram
	$(RPC) select $< --gram matrix.gram -r $* -o $@ $(LIMITS)
