# shellcheck shell=bash
# Sourced by the scripts that run MPI on this machine alone: sets up, and leaves them in the checkout.
cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." || exit
tools/setup
export PATH=$PWD/.venv/bin:$PATH
# Open MPI refuses root, and more ranks than cores; the names differ between its versions 4 and 5.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
# Shared memory only, which saves the search for a network.
export OMPI_MCA_pml=ob1 OMPI_MCA_btl=self,vader UCX_TLS=self,sm
# MPICH's waiting ranks would keep the cores from those that work.
export MPIR_CVAR_ENABLE_HEAVY_YIELD=1
